// Colours the diagram by one kind of fault current.
(() => {
  const byId = (id) => document.getElementById(id);
  const { network, kinds, amps, reach, live, state, outOfReach } = JSON.parse(byId("diagram-data").textContent);
  const told = (value) => value.toLocaleString("en");

  class LevelDiagram extends Diagram {
    lacksAPhase() {
      return false;
    }

    drawMarks(routes) {
      for (const bus of outOfReach) this.add(7, "beyond", Diagram.circle(this.point(bus), this.spacing > 12 ? 9 : 4), Diagram.FAULT, 2);
      if (this.selected) this.add(9, "selected", Diagram.circle(this.placeOf(this.selected), 17), "#b0189c", 3);
      return super.drawMarks(routes);
    }

    aboutBus(bus) {
      const currents = Object.entries(kinds).map(([key, label]) => amps[key][bus] && `${label}: ${told(amps[key][bus])} A`);
      return [`Bus ${this.titleOf("bus", bus)}`, !live[bus] && "dark", ...currents, reach[bus] !== null && `Least over pick-up: ${reach[bus].toFixed(2)}`];
    }

    aboutLine(line) {
      return [`Line ${this.titleOf("line", line)}`, state.isOpen[line] ? "open" : "closed", network.devices[line]];
    }
  }

  // The values at which the colour changes, the largest first. Each band holds about as many buses.
  function thresholds(values) {
    const sorted = values.filter(Boolean).sort((p, q) => q - p);
    const cuts = network.colours.slice(1).map((_, k) => sorted[Math.floor(((k + 1) * sorted.length) / network.colours.length)]);
    return [...new Set(cuts.filter(Boolean).map((value) => +value.toPrecision(2)))].filter((value) => value > sorted.at(-1));
  }

  function keyItem(text, colour, kind = "") {
    const [item, swatch] = [document.createElement("span"), document.createElement("i")];
    [swatch.style.background, swatch.className] = [colour, kind];
    item.append(swatch, text);
    return item;
  }

  function show() {
    const values = amps[byId("kind")?.value] ?? live.map(() => 0);
    const cuts = thresholds(values);
    const band = (value) => cuts.filter((cut) => value < cut).length;
    diagram.show({ ...state, colour: values.map((value, bus) => (value ? band(value) : live[bus] ? Diagram.STATION : Diagram.DARK)) });
    const texts = [...cuts.map((cut, k) => (k ? `${told(cut)} to ${told(cuts[k - 1])} A` : `${told(cut)} A or more`)), cuts.length ? `under ${told(cuts.at(-1))} A` : "live"];
    byId("key").replaceChildren(
      ...texts.map((text, k) => keyItem(text, network.colours[k])),
      ...(values.some((value, bus) => live[bus] && !value) ? [keyItem("no figure", Diagram.INK)] : []),
      ...(live.includes(0) ? [keyItem("dark", Diagram.GREY)] : []),
      ...(outOfReach.length ? [keyItem("out of protection's reach", "none", "beyond")] : []),
    );
  }

  const diagram = new LevelDiagram(byId("diagram"), network);
  function select(target, typed) {
    if ((diagram.selected = target)) diagram.bringIntoView(target);
    const about = target && ("bus" in target ? diagram.aboutBus(target.bus) : diagram.aboutLine(target.line));
    byId("found").textContent = about?.filter(Boolean).join("; ") ?? (typed && `Nothing is named “${typed}”.`);
    diagram.draw();
  }

  new Search(network).listen(byId("search"), select);
  diagram.onPick(select);
  byId("kind")?.addEventListener("change", show);
  byId("zoom-in").addEventListener("click", () => diagram.zoom(1.5));
  byId("zoom-out").addEventListener("click", () => diagram.zoom(1 / 1.5));
  byId("fit").addEventListener("click", () => diagram.fit([]));
  diagram.fit([]);
  show();
})();
