// Ask: what happens, and when.
const STORMS = [[25, "A gale, 25 m/s"], [33, "A severe storm, 33 m/s"], [45, "A hurricane, 45 m/s"]];
const SETTINGS = { limits: "Limits", operate_min: "Switch times", crew_work: "Crews' work", planner: "Planner" };
const MOST_AT_ONCE = 50;

// The element and the id at which a fault or a job is.
function placeIn(item) {
  const element = ["line", "transformer", "bus", "source"].find((key) => item[key] !== undefined && item[key] !== null);
  return [element, String(item[element])];
}

async function happen(list, kind, ids) {
  const before = bench.view.stamp;
  await edit({ changes: ids.map((id) => ({ do: "add", list, kind, ids: [id] })) });
  if (bench.view.stamp === before) return;
  await select({});
  await openTab("ask");
  if (document.activeElement === document.body) byId("run").focus();
}

function askPanel() {
  const { faults = [], work: jobs = [], weather } = bench.view.data;
  const offer = (kind, ids) => (ids.length > MOST_AT_ONCE ? soft(`Select up to ${MOST_AT_ONCE} to fault them, or pick a storm.`) : buttons(
    button(ids.length > 1 ? "Fault them" : "Fault it", () => happen("faults", kind, ids), { className: "main" }),
    ids.length === 1 && button("Book it out for work", () => happen("work", kind, ids)),
    button(ids.length > 1 ? "Change them" : "Change it", () => openTab("prepare"))));
  const card = (list, key, own, words) => make("div", { className: "item" },
    head(link(`${words} ${placeIn(own).join(" ")}, at ${clockText(bench.view.startMin + +(own.at_min ?? 0)).replace(/^(.{5}):00/, "$1")}`, () => find(...placeIn(own))), remover(list, key)),
    itemForm(list, key, own));
  const cards = [...faults.slice(0, MOST_LISTED).map((own, k) => card("faults", k, own, "Fault on")), ...jobs.slice(0, MOST_LISTED).map((own) => card("work", own.name, own, "Work on"))];
  return [
    selectionPart(offer),
    section("What happens", doubts(), cards, andMore(faults.length + jobs.length - cards.length),
      cards.length || weather ? soft("Click a line or a bus to add to it. Then press Run.") : note("Nothing yet. Click a line or a bus on the map, to fault it or to book it out for work.")),
    section("Storm", stormChoice(weather), weather && blockForm("weather")),
    section("Time", blockForm("timing", [])),
    Object.entries(SETTINGS).map(([name, title]) => fold(name, title, () => blockForm(name))),
  ];
}

function stormChoice(weather) {
  const present = weather && (["wind", "track"].map((key) => typeof weather[key] === "string" && `${key} ${weather[key]}`).find(Boolean) ?? "own");
  const files = bench.view.weather_files.flatMap((name) => [[`wind ${name}`, `The wind in ${name}`], [`track ${name}`, `The storm track in ${name}`]]);
  const options = [["", "None"], ...STORMS.map(([speed, text]) => [`peak_m_s ${speed}`, text]), ...files];
  if (present && !options.some(([value]) => value === present)) options.push([present, "As the file gives it"]);
  const pick = ({ target: { value } }) => {
    const [, key, given] = value.match(/^(\S*) ?(.*)$/);
    change(key ? { do: "storm", values: { [key]: key === "peak_m_s" ? +given : given } } : { do: "set", values: { weather: null } });
  };
  return [
    make("div", { className: "buttons" }, choice(options, present || "", { name: "storm", ariaLabel: "Storm", onchange: pick })),
    soft(weather ? "The wind breaks overhead lines at random. Another seed gives other damage." : "The three that are offered are made up: each rises to its peak in three hours, and falls again."),
  ];
}
