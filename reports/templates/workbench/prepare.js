// Prepare: select elements, change them, and add to the network.
const PLURALS = { bus: "buses", line: "lines" };
const ADDED = { generators: "generator", batteries: "battery", crews: "crew" };
const TESTS = [["=", "is"], ["not", "is not"], ["<", "is under"], [">", "is over"], ["has", "contains"]];
const filter = { kind: "line", feeder: "", key: "", test: "=", value: "" };
const many = (count, kind) => `${number(count)} ${count === 1 ? kind : PLURALS[kind]}`;

function preparePanel() {
  const { size, lacks, notes, data } = bench.view;
  const lack = ({ text, select: wanted }) => head(make("span", {}, text), wanted ? link("Select", () => selectBy(wanted)) : make("span"));
  const added = [...Object.keys(ADDED).flatMap((list) => (data[list] ?? []).map((own) => [list, own])), ...(data.new_ties ?? []).map((own) => ["new_ties", own])];
  return [
    selectionPart(inspector) || section("The network", make("p", {}, size), soft("Click a bus or a line to see and change it. Shift-drag selects many. Then go to Ask.")),
    fold("many", "Select many", filterForm),
    fold("lacks", `What a restoration still lacks (${lacks.length})`, () => (lacks.length ? listed(lacks.map(lack)) : soft("Nothing that the workbench looks for.")), { isOpen: true }),
    notes.length > 0 && fold("notes", `Notes on the import and the data (${notes.length})`, () => listed(notes), { isOpen: true }),
    added.length > 0 && fold("added", `Generators, batteries, crews and new ties (${added.length})`, () => [added.slice(0, MOST_LISTED).map(addedRow), andMore(added.length - MOST_LISTED)]),
  ];
}

function addedRow([list, own]) {
  const [element, id] = list === "new_ties" ? ["line", own.line] : ["bus", own.bus ?? own.depot];
  const name = own.name ?? own.line;
  const body = () => [list !== "new_ties" && itemForm(list, name, own), buttons(id && link("Show on the map", () => find(element, id)), remover(list, name))];
  return fold(`${list} ${name}`, `${name}, a ${ADDED[list] ?? "tie"}`, body, { className: "item" });
}

// The head of the selection, for Prepare and for Ask. `body` gives the rest.
function selectionPart(body) {
  const { kind, [kind]: ids } = bench.selection;
  if (!ids.length) return null;
  const { values, feeder } = bench.element ?? {};
  const title = values ? `${values.source ? "Source" : sentence(kind)} ${values.id}${values.name ? ` (${values.name})` : ""}` : many(ids.length, kind);
  const kinds = Object.keys(PLURALS).filter((own) => bench.selection[own].length);
  const part = section("", head(make("h2", {}, title), link("Clear", () => select({}), { title: "Esc" })),
    values && soft(kind === "line" ? `${values.from_bus} to ${values.to_bus}` : `${values.base_kv} kV`, !values.source && `, on feeder ${feeder}`),
    kinds.length > 1 && buttons(kinds.map((own) => button(many(bench.selection[own].length, own), () => select({ ...bench.selection, kind: own }), { ariaPressed: String(own === kind) }))),
    body(kind, ids));
  return Object.assign(part, { id: "selection" });
}

function inspector(kind, ids) {
  const [{ element, view }, isBus] = [bench, kind === "bus" && ids.length === 1];
  const fields = FORMS[kind].filter((own) => element || own.key !== "name");
  const isListed = (list, name) => (view.data[list] ?? []).some((own) => (own.name ?? own.line) === name);
  const crews = (isBus && view.data.crews?.filter((own) => own.depot === ids[0])) || [];
  const here = [...(element?.units ?? []), ...crews.map((values) => ({ list: "crews", values }))].slice(0, MOST_LISTED);
  return [
    isBus && buttons("Add a", Object.entries(ADDED).map(([list, word]) => button(word, () => change({ do: "add", list, kind, ids }))),
      button("tie", () => pointTie(bench.tieFrom ? null : ids[0]), { ariaPressed: String(Boolean(bench.tieFrom)) })),
    bench.tieFrom && note("Now click the bus at the tie's other end, or find it by name. Esc cancels."),
    ...here.map(({ list, values }) => make("div", { className: "item" },
      head(make("span", {}, sentence(ADDED[list])), isListed(list, values.name) && remover(list, values.name)), itemForm(list, values.name, values))),
    form(`${kind} ${element ? ids[0] : "many"}`, fields, element?.values, (values, field) => change({ do: "set_elements", kind, ids, values }, field)),
    buttons(element && button("Fault it", () => happen("faults", kind, ids)), element && button("Book it out for work", () => happen("work", kind, ids)),
      element && kind === "line" && isListed("new_ties", ids[0]) && remover("new_ties", ids[0])),
  ];
}

function pointTie(bus) {
  bench.tieFrom = bus;
  byId("map").classList.toggle("pointing", Boolean(bus));
  redraw();
}

async function finishTie(bus) {
  const [ids, before] = [[bench.tieFrom, bus], bench.view.data.new_ties?.length ?? 0];
  pointTie(null);
  await change({ do: "add", list: "new_ties", kind: "bus", ids });
  if (bench.view.data.new_ties?.length > before) await select({ line: [bench.view.data.new_ties.at(-1).line] });
}

function filterForm() {
  const part = (key, label, options) => choice(options, filter[key], { name: `filter ${key}`, ariaLabel: label, onchange: ({ target }) => {
    Object.assign(filter, { [key]: target.value }, key === "kind" && { key: "" });
    redraw();
  } });
  const keys = [["id"], ...FORMS[filter.kind].map(({ key, label, unit }) => [key, unit ? `${label}, ${unit}` : label])];
  const value = make("input", { name: "filter value", ariaLabel: "Value", value: filter.value, oninput: () => (filter.value = value.value), onkeydown: (event) => event.key === "Enter" && selectBy(filter) });
  return [
    make("div", { className: "filter" },
      part("kind", "What to select", Object.entries(PLURALS)),
      part("feeder", "Feeder", [["", "on any feeder"], ...bench.view.feeders.map((name) => [name])]),
      part("key", "Property", [["", "all of them"], ...keys]),
      filter.key && [part("test", "Test", TESTS), value],
      button("Select", () => selectBy(filter), { name: "filter select" })),
    soft("Or hold Shift, and drag a box or click on the map."),
  ];
}

async function selectBy(wanted) {
  const ids = await inTurn(() => ask(`api/select?${query({ file: bench.file })}`, wanted));
  if (ids) tell(ids.length ? [] : `No ${wanted.kind} fits that.`);
  if (ids) await select({ [wanted.kind]: ids });
}
