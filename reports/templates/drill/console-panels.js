// The console's lists and panels.
const data = JSON.parse(byId("console-data").textContent);

function clockAt(minute) {
  const total = Math.round((data.startMin + minute) * 60);
  const parts = [Math.floor(total / 3600) % 24, Math.floor(total / 60) % 60, total % 60];
  return parts.map((part) => String(part).padStart(2, "0")).join(":") + (total >= 86400 ? ` +${Math.floor(total / 86400)}d` : "");
}

// On the nearest day on which the clock shows that time.
function minuteAt(clockMin, nowMin) {
  const dayMin = (clockMin - data.startMin + 1440) % 1440;
  return dayMin + 1440 * Math.max(Math.ceil((nowMin - 60 - dayMin) / 1440), 0); // over an hour ago means tomorrow
}

function targetOf(element, id) {
  const { line, bus, generators } = data.network;
  if (element === "line") return { line: line.indexOf(id) };
  if (element === "regulator") return { line: data.network.controls.find(({ name }) => name === id).line };
  const index = element === "generator" ? generators.find(({ name }) => name === id)?.bus : bus.indexOf(id);
  return index >= 0 && element !== "crew" ? { bus: index } : null;
}

// The switches at a place, each with the operation that would change it once the queue is done.
function switchesAt(target, view) {
  const { network, operateMin } = data;
  const found = [];
  const add = (element, id, isOpen, noun, minutes) => {
    const last = view.queue.findLast((order) => order.element === element && order.id === id);
    const [opening, closing] = element === "regulator" ? ["neutral", "auto"] : ["open", "close"];
    found.push({ action: { do: (last ? last.do === opening : isOpen) ? closing : opening, element, id }, noun, minutes, last });
  };
  if ("line" in target) {
    const { line } = target;
    const known = view.picture.switches[line]; // where it has been found stuck, or without its remote control
    if (data.lineMin[line] !== null && known !== "none") add("line", network.line[line], view.picture.isOpen[line], "switch", known ? operateMin[known] : data.lineMin[line]);
    const bank = network.controls.find((control) => control.line === line)?.bank;
    if (bank) add("regulator", bank, view.picture.held.includes(bank), "regulator", operateMin.remote);
    return found;
  }
  const [id, opened, breaker] = [network.bus[target.bus], view.picture.opened[target.bus], data.loadBreaker[target.bus]];
  if (network.sources.includes(target.bus)) add("source", id, opened & 2, "incomer", operateMin.remote);
  if (breaker !== "none" && (network.loadKw[target.bus] || opened & 1)) add("load", id, opened & 1, "load breaker", operateMin[breaker]);
  network.generators.forEach(({ name, bus }, k) => {
    if (bus === target.bus && data.units[k].canForm) add("generator", name, view.generators[k].state !== "forming", `island of ${name}`, operateMin.remote);
  });
  return found;
}

function showChosen(desk) {
  const { selected: target } = desk.diagram;
  if (!target) return fill("chosen", [make("p", { className: "soft" }, "Nothing is selected. Squares and bars on the lines are switches.")]);
  const [title, ...facts] = ("bus" in target ? desk.diagram.aboutBus(target.bus) : desk.diagram.aboutLine(target.line)).filter(Boolean);
  if ("bus" in target && data.customers[target.bus]) facts.push(`${counted(data.customers[target.bus], "customer")}, priority ${data.priority[target.bus]}`);
  if ("line" in target && data.network.maxA[target.line]) facts.push(`rated ${number(data.network.maxA[target.line])} A`);
  const rows = switchesAt(target, desk.view).map(({ action, noun, minutes, last }) =>
    make("p", { className: "row", title: action.id },
      last && make("small", { className: "wide" }, `An order, "${last.do}", is in the queue. After that:`),
      button(noun === "regulator" ? `Put to ${action.do}` : `${sentence(action.do)} ${noun}`, () => desk.order(action), { className: `main ${action.do}` }),
      !desk.isLocked("previews") && button("Preview", () => desk.order(action, true), { className: "preview" }),
      button("Write down", () => writeDown(action), { className: "write", title: "Add it to the switching order (W)" }),
      desk.view.queue.length > 0 && !last && button("Do first", () => desk.order({ ...action, position: 0 }), { title: "Put it ahead of the other orders" }),
      make("small", { className: "soft" }, `${minutes} min`)));
  fill("chosen", [
    make("p", {}, make("b", {}, title), desk.check?.picture && " (in the preview)"),
    make("p", { className: "soft" }, facts.join("; ")),
    rows.length ? rows : make("p", { className: "soft" }, desk.view.picture.switches[target.line] === "none" ? "This switch is stuck." : "There is nothing to operate here."),
  ]);
}

function figuresOf({ customers_out, v_min_pu, v_min_phase, max_loading_pct }) {
  return [
    `${counted(customers_out, "customer")} out`,
    v_min_pu && `lowest voltage ${v_min_pu.toFixed(3)} pu${v_min_phase ? ` on phase ${v_min_phase}` : ""}`,
    max_loading_pct && `highest loading ${number(max_loading_pct)}%`,
  ].filter(Boolean).join(", ");
}

function showCheck(desk) {
  const { check } = desk;
  byId("check").hidden = !check;
  byId("previewing").hidden = !check?.picture;
  byId("diagram").classList.toggle("preview", Boolean(check?.picture));
  if (!check) return;
  const { action, effect, warnings, picture } = check;
  const figures = picture && figuresOf(check);
  byId("check").classList.toggle("bad", warnings.length > 0);
  byId("check").replaceChildren(...[
    action && make("p", {}, make("b", {}, `${sentence(action.do)} ${action.element} ${action.id}`), `: ${effect}.`),
    ...warnings.map((text) => make("p", { className: "warning" }, text)),
    figures && make("p", { className: "soft" }, `${desk.view.queue.length && action.position !== 0 ? "After your orders and this" : "Then"}: ${figures}.`),
    make("p", { className: "row" },
      action && button(warnings.length ? "Order it anyway" : "Order it", () => desk.act(action), { id: "confirm", className: warnings.length ? "" : "main" }),
      button("Back", () => desk.dismiss(), { id: "back", className: warnings.length && action ? "main" : "" })),
  ].filter(Boolean));
}

function showHint(desk) {
  const { hint, busy } = desk.state;
  byId("hint").hidden = !hint && busy !== "hint";
  if (!hint) return fill("hint", [make("p", {}, "The planner is thinking…")]);
  const follow = hint.action ? button("Do it", () => desk.act(hint.action), { id: "follow", className: "main", title: "D" }) : button("Next event", () => byId("skip").click(), { id: "wait", title: "D" });
  fill("hint", [make("p", {}, make("b", {}, `${hint.text}.`), ` ${hint.reason}`), make("p", { title: hint.text }, follow)]);
}

function showLists(desk) {
  const { view } = desk;
  const none = (text) => [make("li", { className: "soft" }, text)];
  const alarms = view.alarms.map(({ level, text, element, id }) => {
    const target = id && targetOf(element, id);
    return make("li", { className: level }, target ? button(text, () => desk.select(target), { title: "Select it" }) : text);
  });
  fill("alarms", alarms.length ? alarms : none("None"));
  fill("log", view.events.toReversed().map(({ time_min, event, element, id, detail }) =>
    make("li", { className: event }, make("time", {}, clockAt(time_min)), [event.replace("_", " "), element, id].filter(Boolean).join(" "), detail && `: ${detail}`)));
  const queue = view.queue.map((order, position) =>
    make("li", { className: "row" },
      make("span", {}, `${position + 1}. ${sentence(order.do)} ${order.element} ${order.id} `, make("small", { className: "soft" }, order.due_min === null ? (order.needs_crew ? "by a crew" : "in its turn") : `at ${clockAt(order.due_min)}`), order.starts && `, then start ${order.starts.join(", ")}`),
      button("×", () => desk.act({ do: "cancel", position }), { title: "Cancel this and all after it", ariaLabel: "Cancel this and all after it" })));
  fill("queue", queue.length ? queue : none("None"));
  fill("crews", view.crews.map(({ name, doing }) => make("li", {}, make("b", {}, name), ` ${doing}`)));
  fill("jobs", view.jobs.map(({ job, text, travel_min }) =>
    make("li", { className: "row", title: `Job ${job}` }, make("span", {}, text), make("div", { className: "row" },
      Object.entries(travel_min).map(([id, minutes]) => button(`Send ${id} (${number(minutes)} min away)`, () => desk.act({ do: "send", element: "crew", id, job })))))));
  fill("generators", view.generators.map((unit, k) => generatorRow(desk, unit, data.units[k])));
}

function generatorRow(desk, unit, { maxKw, startUpMin }) {
  const order = (values) => desk.act({ element: "generator", id: unit.name, ...values });
  const isUp = ["running", "ready", "forming"].includes(unit.state);
  const facts = [
    unit.state === "starting" ? `ready at ${clockAt(unit.ready_min)}` : unit.state,
    unit.state === "tripped" && !unit.can_start && "its bus is dark",
    isUp && `${number(unit.p_kw)} of ${number(maxKw)} kW`,
    unit.fuel_kwh !== null && `${number(unit.fuel_kwh)} kWh left`,
  ];
  const kw = make("input", { type: "number", step: "any", max: maxKw, required: true, placeholder: "kW", ariaLabel: `Output of ${unit.name} in kW` });
  const onsubmit = (event) => {
    event.preventDefault();
    kw.blur();
    order({ do: "dispatch", p_kw: kw.valueAsNumber });
  };
  return make("li", {},
    make("div", {}, make("b", {}, unit.name), ` ${facts.filter(Boolean).join(", ")}`),
    unit.can_start && button(`Start (${startUpMin} min)`, () => order({ do: "start" }), { className: "main start" }),
    unit.state === "tripped" && startUpMin > 0 && button("Write its start down", () => writeDown({ do: "start", element: "generator", id: unit.name })),
    isUp && unit.state !== "forming" && maxKw > 0 && make("form", { className: "row", onsubmit },
      make("span", { className: "soft" }, unit.set_kw === null ? "Automatic" : `Held at ${number(unit.set_kw)} kW`),
      kw, make("button", {}, "Set"), unit.set_kw !== null && button("Auto", () => order({ do: "dispatch" }))));
}
