// Finds a bus, a line, a generator or a regulator by its id or its name. A target is { bus } or { line }.
class Search {
  static MOST_MATCHES = 20;

  constructor(network) {
    const titled = (kind, name, target) => `${kind} ${name}${network.names[kind]?.[target[kind]] ? ` (${network.names[kind][target[kind]]})` : ""}`;
    this.named = {
      bus: new Map(network.bus.map((name, bus) => [name, { bus }])),
      line: new Map(network.line.map((name, line) => [name, { line }])),
      generator: new Map(network.generators.map(({ name, bus }) => [name, { bus }])),
      regulator: new Map(network.controls.filter((own) => "line" in own).map(({ name, line }) => [name, { line }])),
    };
    this.entries = Object.entries(this.named).flatMap(([kind, own]) => [...own].map(([name, target]) => ({ name, text: titled(kind, name, target), target })));
  }

  // The exact name first, then whatever holds the text.
  matching(typed) {
    const text = typed.trim().toLowerCase();
    const rank = (own) => ([own.name, own.text].includes(typed.trim()) ? 0 : [own.name, own.text].some((name) => name.toLowerCase() === text) ? 1 : 2);
    return text ? this.entries.filter((own) => own.text.toLowerCase().includes(text)).sort((p, q) => rank(p) - rank(q)) : [];
  }

  // `found` gets the target, or nothing, and the text that was typed.
  listen(input, found) {
    const find = () => found(this.matching(input.value)[0]?.target, input.value.trim());
    const offer = () => this.matching(input.value).slice(0, Search.MOST_MATCHES).map(({ text }) => new Option("", text));
    input.addEventListener("input", () => input.list.replaceChildren(...offer()));
    input.addEventListener("change", find);
    input.addEventListener("keydown", (event) => event.key === "Enter" && find());
  }
}
