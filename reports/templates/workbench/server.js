// What the page holds, and how it asks the server for changes and for long work.
const bench = {
  file: null, // the scenario that is open
  view: null, // of that, as the server last sent it
  tab: "ask",
  selection: { kind: "line", bus: [], line: [] }, // ids; `kind` says which of the two count
  element: null, // the values of the one selected element
  refusals: new Map(), // by field: what was typed, and what is wrong with it
  jobs: new Map(),
  turn: Promise.resolve(),
  waiting: 0,
};
const query = (values) => new URLSearchParams(values).toString();
const isSchematic = () => byId("layout").value === "diagram";
const viewOf = (file) => ask(`api/scenario?${query({ file, is_schematic: isSchematic() })}`);
class Stopped extends Error {}

function tell(texts, isBad = false) {
  const banner = byId("banner");
  banner.replaceChildren(make("div", {}, [texts].flat().map((text) => make("p", {}, text))), button("Dismiss", () => tell([])));
  [banner.hidden, banner.className] = [![texts].flat().length, isBad ? "bad" : ""];
}

function complain(error) {
  if (error instanceof Stopped) return;
  if (!(error instanceof Refusal || /fetch|network|load failed/i.test(error.message))) throw error;
  tell(error.problems?.map((own) => own.text) ?? troubleText(error), true);
}

// Changes are made one after another, so that each sees the last.
function inTurn(work) {
  const count = (step) => {
    document.body.classList.toggle("busy", (bench.waiting += step) > 0);
    byId("saved").textContent = bench.waiting ? "Working…" : "Saved";
  };
  count(1);
  const done = bench.turn.then(work).catch(complain).finally(() => count(-1));
  bench.turn = done.catch(() => {});
  return done;
}

async function reload() {
  bench.view = await viewOf(bench.file);
  await loadElement();
  await draw();
}

async function loadElement() {
  const { kind, [kind]: ids } = bench.selection;
  const address = `api/element?${query({ file: bench.file, kind, id: ids[0] })}`;
  bench.element = ids.length === 1 && !bench.view.problems ? await ask(address).catch(() => null) : null;
  if (ids.length === 1 && !bench.element) bench.selection[kind] = []; // it has gone
}

// `body` has `changes`, or a way to `go`. A refusal is shown at the `field` that was typed in, if there is one.
function edit(body, field) {
  return inTurn(async () => {
    try {
      await ask("api/edit", { file: bench.file, stamp: bench.view.stamp, ...body });
      field ? bench.refusals.delete(field.name) : bench.refusals.clear();
      tell([]);
    } catch (error) {
      const isOutdated = error.problems && (await ask(`api/status?${query({ file: bench.file, stamp: bench.view.stamp })}`)).has_changed;
      if (!field || !error.problems || isOutdated) complain(error);
      else refuseAt(field, error.problems);
    }
    await reload();
  });
}
const change = (one, field) => edit({ changes: [one] }, field);

function refuseAt({ name, key, typed }, problems) {
  const own = problems.find((problem) => problem.key === key.split(".").at(-1));
  bench.refusals.set(name, { typed, said: own ? sentence(own.said) : problems[0].text });
}

// Gives the answer, with the command that makes it. Its progress shows in the header meanwhile.
async function work(asked) {
  let job = await ask("api/jobs", { is_schematic: isSchematic(), ...asked });
  const { command, number: own } = job;
  try {
    while (!(job.has_answer || job.is_over)) {
      showJobs(bench.jobs.set(own, job));
      job = await ask(`api/jobs/${own}`);
    }
  } finally {
    bench.jobs.delete(own);
    showJobs();
  }
  if (job.is_stopped) throw new Stopped();
  if (!job.has_answer) throw Object.assign(new Refusal(job.problems[0].text), { problems: job.problems });
  if (!job.is_over) saving.add(own);
  return { command, ...(await ask(`api/jobs/${own}/answer`)) };
}

const saving = new Set(); // jobs that have answered, and may yet fail to save

function showJobs() {
  fill("jobs", [...bench.jobs.values()].filter((job) => !job.has_answer || job.task === "drill").map((job) =>
    make("div", {}, job.task !== "drill" && make("progress", job.share === null ? {} : { value: job.share }), make("span", { title: job.file }, job.text),
      button("Stop", () => ask(`api/jobs/${job.number}/stop`, {}).catch(complain), { value: job.number }))));
}

// Notices a file that was changed outside, and jobs that this page did not start, such as those resumed after a restart.
async function keepWatch() {
  const [file, stamp, wasIdle] = [bench.file ?? "", bench.view?.stamp ?? "", !bench.waiting];
  try {
    const { has_changed, jobs } = await ask(`api/status?${query({ file, stamp })}`);
    const isOver = (own) => !jobs.some((job) => job.number === own);
    const ended = [...bench.jobs.values()].filter((job) => isOver(job.number) && job.file && job.file === bench.file && !underWay.has(job.file));
    showJobs((bench.jobs = new Map(jobs.map((job) => [job.number, job]))));
    for (const own of [...saving].filter(isOver)) {
      saving.delete(own);
      const { problems } = await ask(`api/jobs/${own}`);
      if (problems.length) tell(problems.map((problem) => problem.text), true);
    }
    if (byId("banner").textContent.startsWith(NO_SERVER)) tell([]);
    const isCompared = file && bench.tab === "compare" && comparing.answer;
    const hasOtherChanged = isCompared && (await ask(`api/status?${query({ file: comparing.other, stamp: comparing.stamp })}`)).has_changed;
    if (!wasIdle || bench.waiting || file !== bench.file || stamp !== bench.view?.stamp || !(has_changed || hasOtherChanged || ended.length)) return;
    await inTurn(reload);
    if (bench.view.stamp !== stamp) tell("This scenario was changed outside the workbench. You see it as it is now.");
    if (isCompared || (bench.view.stamp === stamp && ended.length)) openTab(bench.tab);
  } catch (error) {
    complain(error);
  } finally {
    setTimeout(keepWatch, 1000);
  }
}
