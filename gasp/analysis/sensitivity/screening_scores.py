"""The scores by which inputs are screened. They stand apart, so that drawing a result loads no emulator."""

BY_RANGE = "normalised inverse range"
BY_INDEX = "upper bound of the total index"
BY_FIXING_LOSS = "upper bound of the loss from fixing it"
