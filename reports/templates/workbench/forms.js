// The parts that the panels are made of. Forms come from the input models.
const FORMS = JSON.parse(byId("forms").textContent);
const MOST_LISTED = 40;
const opened = new Map(); // by name: whether that fold is open

const soft = (...text) => make("p", { className: "soft" }, ...text);
const note = (...parts) => make("div", { className: "note" }, ...parts);
const buttons = (...all) => make("div", { className: "buttons" }, ...all);
const link = (label, onclick, properties) => button(label, onclick, { className: "link", ...properties });
const head = (...parts) => make("div", { className: "head" }, ...parts);
const section = (title, ...parts) => make("section", {}, title && make("h2", {}, title), ...parts);
const listed = (rows) => make("ul", { className: "listed" }, rows.map((parts) => make("li", {}, parts)));
const andMore = (count) => count > 0 && soft(`The file has ${number(count)} more.`);
const doubts = () => bench.view.doubts.length > 0 && note(bench.view.doubts.slice(0, 5).map((text) => make("p", {}, text)));
const commandLine = (text) => text && [soft("The same from a terminal, in the workbench's folder:"), make("code", { className: "command" }, text)];
const pageLink = (label, folder, page) => make("a", { href: `${bench.pages}${folder.split("/").map(encodeURIComponent).join("/")}/${page}`, target: "_blank" }, label);

function table(header, rows) {
  const row = ([label, ...cells]) => make("tr", {}, make("th", {}, label), cells.map((cell) => make("td", { className: /\S{14}/.test(cell) ? "long" : "" }, cell)));
  return make("table", {}, make("thead", {}, make("tr", {}, header.map((text) => make("th", {}, text)))), make("tbody", {}, rows.map(row)));
}

// It stays open or shut when the panel is drawn again. `contents` is called only once it is open.
function fold(name, title, contents, { isOpen = false, className = "" } = {}) {
  const details = make("details", { className, open: opened.get(name) ?? isOpen }, make("summary", { id: `fold ${name}` }, title));
  const fillIn = () => details.open && details.children.length === 1 && details.append(...[contents()].flat(3).filter(Boolean));
  details.firstChild.addEventListener("click", () => opened.set(name, !details.open));
  details.addEventListener("toggle", fillIn);
  fillIn();
  return details;
}

function choice(options, value, properties) {
  return make("select", properties, options.map(([own, text]) => new Option(text ?? own, own, false, own === value)));
}

// It calls `commit` with the text when that has changed, and the user leaves it or presses Enter.
function textBox(name, saved, commit, properties = {}) {
  const refusal = bench.refusals.get(name);
  const input = make("input", { name, defaultValue: refusal?.typed ?? saved, autocomplete: "off", ariaInvalid: refusal && "true", ...properties });
  const finish = () => {
    if (bench.isDrawing || input.value === input.defaultValue) return;
    commit((input.defaultValue = input.value).trim());
  };
  input.addEventListener("blur", finish);
  input.addEventListener("keydown", (event) => event.key === "Enter" && finish());
  return input;
}
const saidAt = (name) => bench.refusals.has(name) && make("p", { className: "said", role: "alert" }, bench.refusals.get(name).said);

// `save` gets the key with its value, and the field. With no `values`, it stands for many elements that differ.
function form(scope, fields, values, save) {
  const textOf = (value) => (value === null || value === undefined ? "" : Array.isArray(value) ? value.join(", ") : String(typeof value === "number" && value % 1 ? +value.toPrecision(8) : value));
  const field = ({ key, label, unit, kind, choices, default: usual }) => {
    const [name, given] = [`${scope} ${key}`, textOf(key.split(".").reduce((own, part) => own?.[part], values))];
    const commit = (typed) => save({ [key]: typed === "" ? null : kind === "names" ? typed.split(/\s*,\s*/) : typed }, { name, key, typed });
    const options = kind === "flag" ? [["true", "yes"], ["false", "no"]] : choices?.map((own) => [String(own)]);
    const shown = kind === "flag" && given ? String(/^(true|yes|on|1)$/i.test(given)) : given;
    const input = options
      ? choice([...(values && usual !== null ? [] : [["", values ? "not given" : "as they are"]]), ...options], shown || (values ? textOf(usual) : ""), { name, onchange: (event) => commit(event.target.value) })
      : textBox(name, given, commit, { placeholder: values ? textOf(usual) : "as they are" });
    return make("label", { className: "field", title: key }, make("span", {}, sentence(label)), input, make("small", {}, unit), saidAt(name));
  };
  const more = fields.filter((own) => !own.is_main);
  const rest = more.length > 0 && fold(`${scope} more`, "More", () => more.map(field), { className: "more" });
  return make("div", {}, fields.filter((own) => own.is_main).map(field), rest);
}

// The form of one block of the scenario, such as `limits`.
function blockForm(name, keys = [name]) {
  return form(name, FORMS[name], keys.length ? (bench.view.data[keys[0]] ?? {}) : bench.view.data, (values, field) => change({ do: "set", keys, values }, field));
}

// The form of one item of a list, such as a fault.
function itemForm(list, item, values) {
  return form(`${list} ${item}`, FORMS[list], values, (changed, field) => change({ do: "set_item", list, item, values: changed }, field));
}
const remover = (list, item) => link("Remove", () => change({ do: "remove_item", list, item }), { name: `remove ${list} ${item}` });

// Draws the panel anew, and keeps the focus, half-typed text and the scroll. A click that has begun is let finish.
function drawPanel(parts) {
  const [panel, focused] = [byId("panel"), document.activeElement];
  if (bench.isPressed) return void (bench.afterPress = () => drawPanel(parts));
  const keyOf = (own) => own.name || own.id || own.textContent;
  const { scrollTop } = panel;
  const kept = panel.contains(focused) && { key: keyOf(focused), typed: focused.value !== focused.defaultValue && focused.value, range: [focused.selectionStart, focused.selectionEnd] };
  bench.isDrawing = true;
  panel.replaceChildren(...parts().flat(3).filter(Boolean));
  const again = kept && [...panel.querySelectorAll("input, select, button, summary")].find((own) => keyOf(own) === kept.key);
  if (again) again.focus({ preventScroll: true });
  if (again?.tagName === "INPUT") {
    if (kept.typed !== false) again.value = kept.typed;
    again.setSelectionRange(...kept.range);
  }
  [panel.scrollTop, bench.isDrawing] = [scrollTop, false];
}
