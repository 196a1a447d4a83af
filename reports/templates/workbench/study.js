// Study: many runs at once, with the weak points on the map.
const STUDIES = {
  contingency: ["Every single fault", "Each line and source fails in turn. It shows which failures cost most. Without a repair time, here or in the network, a fault lasts to the end of the run."],
  reliability: ["Reliability", "SAIDI, SAIFI and energy for a year. It needs failure rates: give them here, unless the network has its own."],
  storm: ["Many storms", "The storm of the Ask tab, many times over, with other damage each time."],
  invest: ["Investment", "What to automate, uprate or tie within a budget. It needs failure rates or a storm, and a price for each kind of work that it may choose."],
};
const drafts = { contingency: {}, reliability: {}, storm: {}, invest: {}, line_defaults: {} };
let offered = "contingency";
const shownStudy = () => mainTask(bench.view) !== "run" && known(mainTask(bench.view), bench.view);

function studyPanel() {
  const [{ view }, task, answer] = [bench, mainTask(bench.view), shownStudy()];
  if (task === "run") return studyOffer(offered);
  const kind = task === "invest" ? task : view.data.study.kind;
  const isCurrent = answer?.stamp === view.stamp;
  const isBusy = underWay.has(view.file) || [...bench.jobs.values()].some((job) => job.file === view.file && !job.has_answer);
  const settings = () => [blockForm(kind, [task]), ["reliability", "invest"].includes(kind) && [soft("For each line that has none of its own:"), blockForm("line_defaults")]];
  return [
    section(STUDIES[kind][0], answer ? make("p", {}, answer.lead) : soft(STUDIES[kind][1]),
      isBusy ? note("Working on it. If it is stopped, it goes on from there the next time.") : !isCurrent && buttons(answer && "The scenario has changed.", button(answer ? "Run it again" : "Run it", () => run().catch(complain), { className: "main" })),
      answer && [answer.alerts.length > 0 && make("ul", { className: "alerts" }, answer.alerts.map((text) => make("li", {}, text))), buttons(pageLink("Full report", answer.folder, "report.html"))]),
    answer && studyParts(answer),
    fold("study settings", "Settings", settings, { isOpen: !answer }),
    section("", commandLine(view.outputs[task].command)),
  ];
}

function studyParts({ kind, folder, header, rows, unit, points, runs }) {
  const ways = (run_id) => [link("Open the run", () => openRun(folder, run_id)), " · ", link("Play as a drill", () => startDrill(folder, run_id))];
  const { kind: chosenKind, [chosenKind]: ids } = bench.selection;
  const isChosen = (own) => ids.length === 1 && ids[0] === own.id && (chosenKind === "line") === (own.element === "line");
  const point = (own) => [head(link(own.text ?? `${sentence(own.element)} ${own.id}`, () => find(own.element, own.id)), make("span", {}, number(own.value)))];
  const chosen = points.find(isChosen);
  const otherwise = (own) => link("Fault it in a copy", () => faultInCopy(own));
  return [
    chosen && selectionPart(() => [make("p", {}, chosen.text ?? `${number(chosen.value)} ${unit}.`), kind === "study" && buttons(chosen.run_id ? ways(chosen.run_id) : otherwise(chosen))]),
    fold("points", kind === "study" ? "Weak points" : "What to build", () => (points.length ? [soft(`${sentence(unit)}. Click one, here or on the map.`), listed(points.map(point))] : soft("There are none.")), { isOpen: true }),
    fold("figures", "Figures", () => table(header, rows), { isOpen: true }),
    runs.length > 0 && fold("runs", "The worst runs", () => listed(runs.map((own) => [head(make("span", {}, own.id), make("span", {}, `${number(own.weighted_ens_kwh)} weighted kWh`)), ...ways(own.id)]))),
  ];
}

function studyOffer(kind) {
  const draftForm = (name) => form(`draft ${name}`, FORMS[name].filter((own) => own.is_main), drafts[name], (values, field) => {
    const [[key, value]] = Object.entries(values);
    const keys = key.split(".");
    const block = keys.slice(0, -1).reduce((own, part) => (own[part] ??= {}), drafts[name]);
    value === null ? delete block[keys.at(-1)] : (block[keys.at(-1)] = value);
    bench.refusals.delete(field.name);
  });
  const hasRates = ["reliability", "invest"].includes(kind);
  const start = () => startStudy(kind, hasRates).catch(complain);
  const offer = (own) => button(STUDIES[own][0], () => ((offered = own), bench.refusals.clear(), redraw()), { ariaPressed: String(own === kind) });
  return [
    section("Start a study", buttons(Object.keys(STUDIES).map(offer)), make("p", {}, STUDIES[kind][1]),
      draftForm(kind), hasRates && [soft("For each line that has none of its own:"), draftForm("line_defaults")],
      buttons(button("Start", start, { className: "main", name: "start study" })), saidAt("start study"), soft("It is saved as a scenario of its own, which extends this one.")),
  ];
}

async function startStudy(kind, hasRates) {
  const { data } = bench.view;
  const isOfStorms = kind === "storm" || (kind === "invest" && data.weather);
  const dropped = ["faults", "work", "surprises", "drill", ...(isOfStorms ? [] : ["weather"])].filter((key) => data[key]).map((key) => [key, null]);
  const blocks = kind === "invest" ? { study: { kind: isOfStorms ? "storm" : "reliability" }, invest: drafts.invest } : { study: { kind, ...drafts[kind] } };
  const rates = hasRates && Object.keys(drafts.line_defaults).length > 0 && { line_defaults: drafts.line_defaults };
  try {
    const { file } = await ask("api/variant", { file: bench.file, name: `${shortName(bench.file)}-${kind}`, values: { ...Object.fromEntries(dropped), ...rates, ...blocks } });
    await inTurn(() => goTo(file, "study"));
  } catch (error) {
    const inputs = [...document.querySelectorAll(`[name^="draft ${kind} "], [name^="draft line_defaults "]`)];
    const input = inputs.find((own) => own.name.split(/[ .]/).at(-1) === error.problems?.[0].key);
    if (!error.problems) throw error;
    bench.refusals.clear();
    refuseAt({ name: input?.name ?? "start study", key: error.problems[0].key, typed: input?.value }, error.problems);
    return redraw();
  }
  await run();
}

async function openRun(path, run_id) {
  const answer = await work({ task: "open_run", path, run_id }).catch(complain);
  if (!answer) return;
  visiting = { ...answer, run_id };
  await setTab("answer");
  showFirstOutage(answer);
}

// A weak point of a year or of storms has no run of its own.
async function faultInCopy({ element, id }) {
  const values = { study: null, weather: null, horizon_min: bench.view.data.horizon_min ?? 480 };
  const copy = await inTurn(async () => goTo((await ask("api/variant", { file: bench.file, name: `${shortName(bench.file)}-fault`, values })).file, "ask").then(() => true));
  if (!copy) return;
  await happen("faults", element === "line" ? "line" : "bus", [id]);
  await run().catch(complain);
}
