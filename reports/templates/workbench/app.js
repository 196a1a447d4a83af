// Joins the parts: which screen and tab are shown, what is on the map, and the keys.
const PANELS = { prepare: preparePanel, ask: askPanel, answer: answerPanel, compare: comparePanel, study: studyPanel };
const [map, otherMap] = [new BenchMap(byId("map")), new BenchMap(byId("other"))];
let drawing = Promise.resolve();

// With no file, the first screen. The address keeps the place, so that Back and a reload work.
async function goTo(file, tab, isFromAddress = false) {
  const view = file && (await viewOf(file));
  const isAsked = view?.data && ["faults", "work", "weather"].some((key) => view.data[key]);
  if (file !== bench.file) {
    const isRelated = view && (view.base === bench.file || bench.view?.base === file);
    Object.assign(bench, { tieFrom: null, element: null, selection: isRelated ? bench.selection : { kind: "line", bus: [], line: [] } });
    Object.assign(comparing, { other: null, key: null, answer: null });
    [visiting, filter.feeder] = [null, ""];
  }
  Object.assign(bench, { file, view, tab: tab in PANELS ? tab : view?.data && mainTask(view) !== "run" ? "study" : isAsked ? "ask" : "prepare" });
  if (!isFromAddress) history.pushState(null, "", address());
  document.title = file ? `${shortName(file)} - Backfeed` : "Backfeed workbench";
  tell([]);
  if (!file) return Promise.all([showStart(), draw()]);
  await loadElement();
  await setTab(bench.tab);
  loadTab().catch(complain);
}

const address = () => `#${query({ token, ...(bench.file && { file: bench.file, tab: bench.tab }) })}`;

async function setTab(tab) {
  Object.assign(bench, { tab, tieFrom: null });
  bench.refusals.clear();
  history.replaceState(null, "", address());
  await draw();
  byId("panel").scrollTop = 0;
}

async function openTab(tab) {
  await bench.turn;
  await setTab(tab);
  await loadTab().catch(complain);
}

// What has been worked out before is fetched. Only a comparison starts work by itself.
async function loadTab() {
  const { view, tab } = bench;
  if (!view || view.problems || ["prepare", "ask"].includes(tab)) return;
  const [task, before] = [tab === "answer" ? "run" : mainTask(view), shownRun()];
  if (tab === "compare") await loadComparison();
  else if (!underWay.has(view.file) && (tab === "answer") === (task === "run")) await answerOf(task, view, false);
  await draw();
  if (bench.view === view && shownRun() && !before) showFirstOutage(shownRun());
  if (tab === "compare" && comparing.answer) showWidestGap();
}

function redraw() {
  if (!bench.view) return;
  const { problems, stored_in } = bench.view;
  const isKept = stored_in && ["prepare", "ask"].includes(bench.tab);
  drawPanel(() => (problems
    ? [section("This scenario cannot be read", listed(problems.map((own) => own.text)), soft("Mend the file in an editor. It opens here as soon as it is right."))]
    : [isKept && note("This scenario belongs to a result, and stays as it is. Press What if to change a copy."), PANELS[bench.tab]()]));
}

function draw() {
  return (drawing = drawing.catch(() => {}).then(async () => {
    const { file, view, tab } = bench;
    [byId("start").hidden, byId("desk").hidden, byId("actions").hidden] = [Boolean(file), !file, !file];
    byId("title").replaceChildren(...(file ? [make("b", { title: file }, shortName(file))] : []), ...(view?.base ? [make("span", { className: "soft" }, "a variant of ", link(shortName(view.base), () => inTurn(() => goTo(view.base))))] : []));
    if (!file) return timeline.play(false);
    for (const way of ["undo", "redo"]) byId(way).disabled = !(view.can[way] || canGoInOrder(way));
    for (const name of ["run", "what-if"]) byId(name).disabled = Boolean(view.problems);
    for (const own of byId("tabs").children) Object.assign(own, { ariaSelected: String(own.dataset.tab === tab), tabIndex: own.dataset.tab === tab ? 0 : -1 });
    byId("maps").style.visibility = view.problems ? "hidden" : "";
    if (!view.problems) await drawMaps();
    redraw();
  }));
}

async function drawMaps() {
  const { view, tab, selection } = bench;
  const pair = tab === "compare" && comparing.answer;
  const sides = pair ? pair.sides : [(tab === "answer" && shownRun()) || (tab === "study" && shownStudy()) || view];
  const maps = pair ? [otherMap, map] : [map];
  const isSplit = byId("other").hidden === Boolean(pair);
  byId("other").hidden = !pair;
  byId("pair").classList.toggle("stacked", map.isWide);
  [map.twin, otherMap.twin] = [null, null];
  const bands = BenchMap.BANDS[byId("colour").value] ?? [];
  byId("bands").replaceChildren(...bands.map(([colour, text]) => make("span", {}, make("i", { style: `background: ${colour}` }), text)));
  [byId("bands").hidden, byId("timeline").hidden] = [!bands.length, !sides[0].diagram.moments[0].clock];
  for (const [k, own] of maps.entries()) {
    Object.assign(own.container.querySelector(".name"), { hidden: !pair, textContent: pair ? pair.names[k] : "" });
    await own.present(sides[k].diagram);
    isSplit ? own.fit([]) : own.refit();
    own.colourBy = byId("colour").value;
    own.choose({ [selection.kind]: selection[selection.kind] });
    const points = sides[k].points ?? [];
    const most = Math.max(...points.map((point) => point.value));
    const weak = points.map(({ element, id, value }, rank) => ({ target: own.targetOf(element, id), text: rank < 5 && id, share: value / most || 0 }));
    own.badges = (sides[k] === view ? plannedBadges(view.data) : weak).filter(({ target }) => target);
  }
  timeline.follow(maps, sides.at(-1).startMin);
  if (pair && BenchMap.isSameLayout(map.network, otherMap.network)) [map.twin, otherMap.twin] = [otherMap, map];
}

function plannedBadges({ work: jobs = [], crews = [] }) {
  return [
    ...jobs.map((own) => ({ target: map.targetOf(...placeIn(own)), text: `work: ${own.name}` })),
    ...crews.slice(0, MOST_LISTED).map((own) => ({ target: map.targetOf("bus", own.depot), text: own.name })),
  ];
}

function select({ bus = [], line = [], kind }, scrollsUp = true) {
  return inTurn(async () => {
    bench.selection = { bus, line, kind: kind ?? (line.length ? "line" : "bus") };
    bench.refusals.clear();
    await loadElement();
    await draw();
    if (scrollsUp) byId("selection")?.scrollIntoView({ block: "nearest" });
  });
}

function pick(target, isAdded) {
  const kind = "bus" in target ? "bus" : "line";
  const [id, before] = [map.network[kind][target[kind]], bench.selection[kind]];
  if (bench.tieFrom) return kind === "bus" ? finishTie(id) : tell("A tie ends at a bus. Click one, or press Esc.");
  if (!isAdded) return select({ [kind]: [id] });
  return select({ ...bench.selection, kind, [kind]: before.includes(id) ? before.filter((own) => own !== id) : [...before, id] });
}

// Brings it into view. Unless `isSelected`, it is only ringed.
async function find(element, id, isSelected = true) {
  const target = map.targetOf(element, id);
  if (!target) return;
  if (isSelected) await pick(target, false);
  map.reveal(target);
}

function askForCopy() {
  byId("copy-name").value = `${shortName(bench.file)}-what-if`;
  byId("copying").returnValue = "";
  byId("copying").showModal();
  byId("copy-name").select();
}

function makeCopy() {
  return inTurn(async () => {
    await goTo((await ask("api/variant", { file: bench.file, name: byId("copy-name").value })).file, "prepare");
    tell("This is the copy. Change something under Prepare or Ask, and then open Compare.");
  });
}

function connectSearch() {
  const input = byId("search");
  const matching = () => (map.search ??= new Search(map.network)).matching(input.value);
  const go = () => {
    const [first] = matching();
    if (input.value.trim()) tell(first ? [] : `Nothing is named “${input.value.trim()}”.`);
    if (first) find(...Object.entries(first.target).flatMap(([kind, k]) => [kind, map.network[kind][k]]));
  };
  input.addEventListener("input", (event) => {
    if (!event.inputType || event.inputType === "insertReplacementText") return go(); // one of the offers was taken
    input.list.replaceChildren(...matching().slice(0, Search.MOST_MATCHES).map(({ text }) => new Option("", text)));
  });
  input.addEventListener("keydown", (event) => {
    const next = event.key === "Tab" && !event.shiftKey && input.value && byId("selection")?.querySelector(".buttons button");
    if (event.key === "Enter") go();
    if (next) event.preventDefault(), next.focus(); // on to what was found
  });
}

function pressKey(event) {
  const [key, isTyping] = [event.key?.toLowerCase(), event.target.matches("input:not([type=range]), textarea")];
  const isCommand = event.ctrlKey || event.metaKey;
  const id = isCommand ? (key === "enter" ? "run" : isTyping ? null : { z: event.shiftKey ? "redo" : "undo", y: "redo" }[key]) : null;
  if (!bench.view?.data || byId("copying").open) return;
  if (id || (key === "/" && !isTyping)) event.preventDefault();
  if (id) byId(id).click();
  else if (key === "/" && !isTyping) byId("search").select();
  else if (key === "escape" && bench.tieFrom) pointTie(null);
  else if (key === "escape" && event.target === byId("search")) (event.target.value = ""), event.target.blur(), select({});
  else if (key === "escape" && (bench.refusals.size || isTyping)) {
    if (isTyping) event.target.value = event.target.defaultValue;
    bench.refusals.clear();
    redraw();
  } else if (key === "escape") select({});
}

function connect() {
  const go = (way) => (canGoInOrder(way) ? goInOrder(way) : edit({ go: way }).then(() => bench.tab === "compare" && openTab("compare")));
  const shown = () => (byId("other").hidden || map.twin ? [map] : [otherMap, map]);
  const clicks = {
    home: () => inTurn(() => goTo(null)),
    undo: () => go("undo"),
    redo: () => go("redo"),
    "what-if": askForCopy,
    run: () => run().catch(complain),
    play: () => timeline.play(!timeline.timer),
    "zoom-in": () => shown().forEach((own) => own.zoom(1.5)),
    "zoom-out": () => shown().forEach((own) => own.zoom(1 / 1.5)),
    fit: () => shown().forEach((own) => own.fit([])),
  };
  for (const [id, onclick] of Object.entries(clicks)) byId(id).onclick = onclick;
  const tabs = [...byId("tabs").children];
  for (const [k, own] of tabs.entries()) {
    own.onclick = () => (byId("banner").querySelector("a") || tell([]), openTab(own.dataset.tab));
    own.onkeydown = ({ key }) => {
      const next = tabs[k + ({ ArrowLeft: -1, ArrowRight: 1 }[key] ?? NaN)];
      next?.focus();
      next?.click();
    };
  }
  byId("colour").onchange = draw;
  byId("layout").onchange = () => inTurn(reload).then(() => ((visiting = null), openTab(bench.tab)));
  byId("time").oninput = () => (timeline.play(false), timeline.show());
  byId("copying").onclose = ({ target }) => target.returnValue && makeCopy();
  byId("panel").addEventListener("pointerdown", (event) => (bench.isPressed = !event.target.closest("select")));
  for (const name of ["pointerup", "pointercancel"]) document.addEventListener(name, () => setTimeout(() => {
    const { afterPress } = bench;
    Object.assign(bench, { isPressed: false, afterPress: null });
    afterPress?.();
  }));
  document.addEventListener("keydown", pressKey);
  map.onSelect(pick, select);
  connectSearch();
  connectStart();
}

function followAddress() {
  if (inAddress("token") !== token) return location.reload(); // the server was started again
  return inTurn(() => goTo(inAddress("file"), inAddress("tab"), true).catch(async (error) => {
    await goTo(null, null, true);
    throw error;
  }));
}

connect();
window.addEventListener("popstate", followAddress);
ask("api/files").then(({ pages }) => (bench.pages = pages)).then(followAddress).then(keepWatch, complain);
