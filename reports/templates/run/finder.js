// Joins the diagram to the search box and to the tables, both ways. `goTo` moves the slider to a minute.
function connectFinder(diagram, goTo) {
  const MOST_MATCHES = 20;
  const { network } = diagram;
  const [search, matches, found] = ["search", "matches", "found"].map((id) => document.getElementById(id));
  const make = (name, values) => Object.assign(document.createElement(name), values);
  const named = {
    bus: new Map(network.bus.map((name, bus) => [name, { bus }])),
    line: new Map(network.line.map((name, line) => [name, { line }])),
    generator: new Map(network.generators.map(({ name, bus }) => [name, { bus }])),
    regulator: new Map(network.controls.filter((own) => "line" in own).map(({ name, line }) => [name, { line }])),
  };
  const textOf = (kind, name, target) => `${kind} ${kind in network.names ? diagram.titleOf(kind, target[kind]) : name}`;
  const entries = Object.entries(named).flatMap(([kind, own]) => [...own].map(([name, target]) => ({ name, text: textOf(kind, name, target), target })));
  const targetOf = ({ dataset }) => (named[dataset.element] ?? named.bus).get(dataset.id);
  const links = [...document.querySelectorAll("a.place")].filter(targetOf);

  function mark(row) {
    document.querySelector("tr.shown")?.classList.remove("shown");
    row?.classList.add("shown");
  }

  function linkBack(text, link) {
    const back = make("a", { href: "#", textContent: text });
    back.addEventListener("click", (event) => {
      event.preventDefault();
      mark(link.closest("tr"));
      link.scrollIntoView({ block: "center" });
      link.focus({ preventScroll: true });
    });
    return back;
  }

  function describe(target, cameFrom) {
    const about = ("bus" in target ? diagram.aboutBus(target.bus) : diagram.aboutLine(target.line)).filter(Boolean).join("; ");
    const own = links.filter((link) => link.dataset.about && targetOf(link).bus === target.bus && targetOf(link).line === target.line);
    found.replaceChildren(make("strong", { textContent: about }), ...(cameFrom ? [linkBack("Back to the row", cameFrom)] : []), ...own.map((link) => linkBack(link.dataset.about, link)));
  }

  function select(target, cameFrom) {
    diagram.reveal(target);
    describe(target, cameFrom);
  }

  // The exact name first, then whatever holds the text.
  function matching() {
    const text = search.value.trim().toLowerCase();
    const rank = (own) => (own.name === search.value.trim() ? 0 : [own.name, own.text].some((name) => name.toLowerCase() === text) ? 1 : 2);
    return text ? entries.filter((own) => own.text.toLowerCase().includes(text)).sort((p, q) => rank(p) - rank(q)) : [];
  }

  function find() {
    const [first] = matching();
    if (first) return select(first.target);
    diagram.selected = null;
    diagram.draw();
    found.textContent = search.value.trim() ? `Nothing is named “${search.value.trim()}”.` : "";
  }

  search.addEventListener("input", () => matches.replaceChildren(...matching().slice(0, MOST_MATCHES).map((own) => make("option", { value: own.text }))));
  search.addEventListener("change", find);
  search.addEventListener("keydown", (event) => event.key === "Enter" && find());
  diagram.onPick(select);
  for (const link of links) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      mark(link.closest("tr"));
      goTo(+link.dataset.minute);
      select(targetOf(link), link);
      document.getElementById("map").scrollIntoView();
    });
  }
  // What is said of the selection follows the slider.
  return () => diagram.selected && !diagram.isByBlock ? describe(diagram.selected) : found.replaceChildren();
}
