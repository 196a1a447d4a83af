// Joins the diagram to the search box and to the tables, both ways. `goTo` moves the slider to a minute.
function connectFinder(diagram, outages, goTo) {
  const MOST_OPENED = 500;
  const { network } = diagram;
  const [search, found] = [new Search(network), document.getElementById("found")];
  const make = (name, values) => Object.assign(document.createElement(name), values);
  const targetOf = ({ dataset }) => (search.named[dataset.element] ?? search.named.bus).get(dataset.id);
  const links = [...document.querySelectorAll("a.place")].filter(targetOf);
  const outageOf = new Map(outages.flatMap(({ cause, bus, outMin, darkMin }) => bus.map((own, k) => [own, { cause, outMin: outMin[k], darkMin: darkMin[k] }])));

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
    const outage = outageOf.get(target.bus);
    const told = outage ? `Out for ${outage.outMin.toLocaleString("en")} min. Cause: ${outage.cause}.` : network.loadKw[target.bus] ? "It was never out." : "";
    found.replaceChildren(make("strong", { textContent: about }), make("span", { textContent: told }), ...(cameFrom ? [linkBack("Back to the row", cameFrom)] : []), ...own.map((link) => linkBack(link.dataset.about, link)));
  }

  function select(target, cameFrom) {
    diagram.reveal(target);
    describe(target, cameFrom);
  }

  function follow(link) {
    link.addEventListener("click", (event) => {
      event.preventDefault();
      mark(link.closest("tr"));
      goTo(+link.dataset.minute);
      select(targetOf(link), link);
      document.getElementById("map").scrollIntoView();
    });
    return link;
  }

  function openMore(more) {
    const [{ bus, darkMin }, first] = [outages[more.dataset.cause], +more.dataset.shown];
    const added = bus.slice(first, first + MOST_OPENED).map((own, k) => {
      const link = make("a", { href: "#map", className: "place", textContent: network.bus[own] });
      Object.assign(link.dataset, { element: "bus", id: network.bus[own], minute: darkMin[first + k] });
      return follow(link);
    });
    more.previousSibling.textContent = "";
    more.before(...added.flatMap((link) => [", ", link]), " ");
    more.dataset.shown = first + added.length;
    more.textContent = `and ${(bus.length - more.dataset.shown).toLocaleString("en")} more`;
    more.hidden = +more.dataset.shown === bus.length;
    added[0].focus({ preventScroll: true });
  }

  search.listen(document.getElementById("search"), (target, typed) => {
    if (target) return select(target);
    diagram.selected = null;
    diagram.draw();
    found.textContent = typed ? `Nothing is named “${typed}”.` : "";
  });
  diagram.onPick(select);
  links.forEach(follow);
  for (const more of document.querySelectorAll("a.more")) {
    more.addEventListener("click", (event) => {
      event.preventDefault();
      openMore(more);
    });
  }
  // What is said of the selection follows the slider.
  return () => diagram.selected && !diagram.isByBlock ? describe(diagram.selected) : found.replaceChildren();
}
