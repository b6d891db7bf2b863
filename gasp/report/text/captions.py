"""How to read each kind of figure. The Snakefile reads this too, so it imports nothing heavy."""

from typing import NamedTuple


class Caption(NamedTuple):
    title: str
    reading: str


CAPTIONS = {
    "overview": Caption(
        "Which input drives which output",
        "Each cell is the percentage of an output's variance that involves the input, alone or with others. "
        "Cells under 1% are blank. Read along a row for an output's drivers; an input whose column is blank "
        "matters to none.",
    ),
    "indices": Caption(
        "Sensitivity indices",
        "The first-order index is the share of the variance that an input causes alone. The total index, "
        "printed beside each bar, adds its interactions, so totals can sum to more than 100%. The intervals "
        "show the emulator's uncertainty.",
    ),
    "shapley_overview": Caption(
        "Which input drives which output",
        "Each cell is the input's Shapley effect, as a percentage of the output's variance, so each row sums "
        "to 100. Cells under 1% are blank.",
    ),
    "shapley": Caption(
        "Shapley effects",
        "The bars share out the variance and sum to 100%; their intervals show the emulator's uncertainty. "
        "The open dot is what knowing the input explains, counting what it tells of the inputs that it "
        "depends on. The filled dot is what it alone adds once all the others are known. Only that one bears "
        "on whether it can be fixed.",
    ),
    "group_shares": Caption(
        "Shares of groups",
        "What knowing a whole group explains, counting what it tells of other inputs, and what the group "
        "alone adds once all the others are known.",
    ),
    "own_screening": Caption(
        "Screening",
        "The score is the most that an input alone may add, over the share of its own variance that the "
        "other inputs leave free. Inputs that determine each other, such as fractions, can only be fixed "
        "together, and score what they add together. The scale is logarithmic; a triangle lies beyond its "
        "left end.",
    ),
    "local_effects": Caption(
        "Main effects (accumulated local effects)",
        "How the output changes along one input, added up from small steps at points where the inputs really "
        "lie, with a 95% band. The other inputs stay as they are, but fractions make room for each other. "
        "The panels share a scale, and the grey line is the overall mean.",
    ),
    "shapley_maps": Caption(
        "Shapley effects, cell by cell",
        "The share of each cell's own variance that goes to the input. A large share means little in a cell "
        "that hardly varies. Cells that are masked or constant are left out.",
    ),
    "joint_distribution": Caption(
        "The joint distribution",
        "The grey points are draws of the inputs, for the pairs that depend on each other most. The results "
        "hold for this distribution, and the runs should cover it.",
    ),
    "group_indices": Caption(
        "Indices of groups",
        "Each group counts as one input: interactions within it are part of its first-order index.",
    ),
    "interactions": Caption(
        "Interactions",
        "The share of the variance that two inputs cause together, beyond what each causes alone. Cells "
        "under 0.1% are blank.",
    ),
    "screening": Caption(
        "Screening",
        "An input marked inert scores below the threshold, and can be fixed anywhere in its range with "
        "little effect. One that makes runs fail is never inert. The scale is logarithmic; a triangle lies "
        "beyond its left end.",
    ),
    "main_effects": Caption(
        "Main effects",
        "The output against one input, averaged over all the others, with a band for the emulator's 95% "
        "interval. The panels share a scale, so a flat curve means little effect alone. The grey line is the "
        "overall mean.",
    ),
    "joint_effects": Caption(
        "Joint effects",
        "The output against two inputs, averaged over the rest. Where the change along one input depends on "
        "the other, they interact. Beside each is its standard error: trust the dark parts least.",
    ),
    "effect_maps": Caption(
        "Direction of the effects",
        "How much each cell changes when one input goes from its lowest value to its highest, averaged over "
        "the others, on one scale. An effect that rises and falls again between those values does not show.",
    ),
    "index_maps": Caption(
        "Indices, cell by cell",
        "The share of each cell's own variance that is due to the input. A large share means little in a "
        "cell that hardly varies. Cells that are masked or constant are left out.",
    ),
    "dominant": Caption(
        "The dominant input",
        "The colour is that of the input with the largest total index in each cell (for dependent inputs, "
        "the largest Shapley effect). The standard deviation (SD) shows where there is much variation to "
        "explain.",
    ),
    "validation": Caption(
        "Checks of the emulator",
        "Predictions, with their 95% intervals, should lie on the diagonal. About 19 in 20 standardised "
        "residuals should lie in the grey band, and their Q–Q plot should follow the line. Coverage below "
        "its grey band, which allows for chance, means that the intervals are too narrow. Of very many "
        "points, a sample and the worst are drawn.",
    ),
    "residuals": Caption(
        "Residuals against each input",
        "True minus predicted values, on one scale. They should scatter evenly about zero; a trend or a fan "
        "shows where more runs would help.",
    ),
    "error_maps": Caption(
        "Error, cell by cell",
        "The root mean squared error (RMSE), the same as a share of the cell's standard deviation, and how "
        "often the interval held the true value. Trust a cell's indices less where that share is large or "
        "the coverage is low.",
    ),
    "distribution": Caption(
        "Distribution",
        "What a new run would give if the inputs followed their distributions, allowing for noise and for "
        "the emulator's uncertainty.",
    ),
    "exceedance": Caption(
        "Probability of exceedance",
        "The chance that a run at random inputs exceeds the threshold in each cell. The bounds are that "
        "chance if the simulator's mean lay everywhere at the bottom, or the top, of its 95% interval.",
    ),
    "adaptation": Caption(
        "Round by round",
        "The error, and the furthest that any index's 95% interval reaches from its estimate, on logarithmic "
        "scales. Both can rise when a batch finds something new. The leading indices, with their intervals, "
        "should settle as runs are added; only the least certain outputs are drawn.",
    ),
    "design": Caption(
        "The design",
        "Each mark is a run, spread vertically to keep marks apart. Gaps, and stretches of failed runs, are "
        "where the emulator has least to go on.",
    ),
    "design_pairs": Caption(
        "The design in pairs",
        "The runs should fill each panel. An empty corner, or a cluster of failed runs, is a region that the "
        "indices reach only by extrapolation. Runs at the same level of an input are scattered a little.",
    ),
}


def file_name(stem: str, kind: str, *variants: str) -> str:
    """Without a suffix. The figures of the whole study have no `stem`."""
    return ".".join(filter(None, [stem, kind, *variants]))


def name_parts(name: str) -> tuple[str, str, list[str]]:
    stem, kind, *variants = name.split(".") if "." in name else ("", name)
    return stem, kind, variants
