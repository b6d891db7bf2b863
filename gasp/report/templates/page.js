// Without this script, and on paper, every alternative is shown, one after another.
const choosers = new Map();

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

for (const group of document.querySelectorAll("[data-switch]")) {
  const panes = [...group.querySelectorAll(":scope > .pane")];
  const labels = panes.map((pane) => pane.dataset.choice);
  const button = (label, onclick, ariaLabel = null) => element("button", { onclick, ariaLabel }, label);
  const buttons = labels.map((label, at) => button(label, () => show(at)));
  const menu = element(
    "select",
    { ariaLabel: group.dataset.switch, onchange: () => show(menu.selectedIndex) },
    ...labels.map((label) => element("option", {}, label)),
  );
  const step = (by) => () => show((menu.selectedIndex + by + panes.length) % panes.length);

  function show(chosen) {
    menu.selectedIndex = chosen;
    panes.forEach((pane, at) => {
      pane.classList.toggle("away", at !== chosen);
      buttons[at].setAttribute("aria-pressed", at === chosen);
    });
  }

  const controls = panes.length > 2 ? [menu, button("‹", step(-1), "Previous"), button("›", step(1), "Next")] : buttons;
  group.prepend(element("div", { className: "control" }, ...controls));
  panes.forEach((pane, at) => pane.id && choosers.set(`#${pane.id}`, () => show(at)));
  show(Math.max(panes.findIndex((pane) => "opens" in pane.dataset), 0));
}

function follow(hash) {
  if (!choosers.has(hash)) return;
  choosers.get(hash)();
  document.querySelector(hash).scrollIntoView();
}
addEventListener("click", (event) => follow(event.target.closest("a")?.hash));
addEventListener("hashchange", () => follow(location.hash));
follow(location.hash);

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach((details) => (details.open = true));
});
addEventListener("afterprint", () => folded.forEach((details) => (details.open = false)));
