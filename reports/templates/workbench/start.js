// The first screen: the examples, the folder's files, and a place to drop one's own.
const KIND_WORDS = { scenario: "scenario", network: "network, to start a scenario on", import: "file to import", run: "result of a run", study: "result of a study", investment: "result of an investment" };

async function showStart() {
  const { folder, files, examples } = await ask("api/files");
  const shelf = (title, rows, otherwise) => section(title, rows.length ? make("ul", {}, rows.map(([name, kind, text]) =>
    make("li", {}, button([make("b", {}, name === "." ? folder : name), make("span", {}, text)], () => openEntry(name, kind))))) : soft(otherwise));
  const rank = (own) => Object.keys(KIND_WORDS).indexOf(own.kind);
  const [isDrill, isStudy] = [([name]) => name.startsWith("drill-"), ([, , text]) => /^An? (study|investment)/.test(text)];
  byId("shelves").replaceChildren(
    shelf(`In ${folder}`, files.sort((p, q) => rank(p) - rank(q)).map(({ name, kind }) => [name, kind, KIND_WORDS[kind]]), "Nothing yet. What you open or import is saved here, as ordinary files."),
    shelf("Examples", Object.entries(examples).map(([name, text]) => [name, "example", text]).filter((own) => !isDrill(own)).sort((p, q) => isStudy(p) - isStudy(q))),
  );
}

function openEntry(name, kind) {
  if (kind === "import") return importFrom(name).catch(complain);
  const tab = { run: "answer", study: "study", investment: "study" }[kind];
  return inTurn(async () => goTo((await ask("api/open", { name, kind })).file, tab).then(() => true));
}

// GIS layers come back once with a mapping, to be looked over.
async function importFrom(path, mapping = null) {
  tell([]);
  const found = await work({ task: "convert", path, mapping });
  byId("mapping").hidden = !found.mapping;
  if (!found.mapping) {
    const isOpen = await openEntry(found.scenario ?? found.network, found.scenario ? "scenario" : "network");
    return isOpen && found.source && tell(`Imported ${found.source} as the tables in ${found.network}. Read its notes under Prepare.`);
  }
  byId("mapping-text").value = found.mapping;
  byId("use-mapping").onclick = () => importFrom(path, byId("mapping-text").value).catch(pointAtMistake);
  byId("mapping-text").focus();
  byId("mapping").scrollIntoView();
}

function pointAtMistake(error) {
  const [box, line] = [byId("mapping-text"), error.message.match(/-map\.yaml, line (\d+)/)?.[1]];
  const endOf = (count) => box.value.split("\n").slice(0, count).join("\n").length;
  complain(error);
  if (!line) return;
  box.focus();
  box.setSelectionRange(endOf(line - 1) + (line > 1), endOf(+line));
}

// Each is a path and a file.
async function upload(all) {
  const files = all.filter(([path]) => !path.split("/").some((part) => part.startsWith(".")));
  if (!files.length) return tell("There is no file in that.", true);
  const name = files[0][0].split("/")[0];
  const skipped = files.every(([path]) => path.startsWith(`${name}/`)) ? name.length + 1 : 0;
  const isOfOneName = skipped || files.every(([path]) => path.split(".")[0] === name.split(".")[0]);
  const { folder } = await ask("api/uploads", { name: isOfOneName ? name : "network" });
  for (const [k, [path, file]] of files.entries()) {
    tell(`Copying ${path} into the workbench's folder: ${k + 1} of ${files.length}`);
    await ask(`api/upload?${query({ name: `${folder}/${path.slice(skipped)}` })}`, file);
  }
  await importFrom(folder);
}

async function filesIn(entry) {
  if (entry.isFile) return [[entry.fullPath.slice(1), await new Promise((resolve, reject) => entry.file(resolve, reject))]];
  const [reader, found] = [entry.createReader(), []];
  for (let batch; (batch = await new Promise((resolve, reject) => reader.readEntries(resolve, reject))).length; ) {
    for (const own of batch) found.push(...(await filesIn(own)));
  }
  return found;
}

function connectStart() {
  for (const name of ["files", "folder"]) {
    byId(`choose-${name}`).onclick = () => byId(name).click();
    byId(name).onchange = ({ target }) => upload([...target.files].map((file) => [file.webkitRelativePath || file.name, file])).catch(complain).finally(() => (target.value = ""));
  }
  for (const name of ["dragover", "dragleave", "drop"]) document.addEventListener(name, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault(); // or the browser would leave the page for the file
    byId("drop").classList.toggle("over", name === "dragover");
    if (name !== "drop") return;
    const found = [...event.dataTransfer.items].filter((item) => item.kind === "file").map((item) => {
      const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
      return entry ? filesIn(entry) : [[file.name, file]];
    });
    goTo(null);
    Promise.all(found).then((all) => upload(all.flat())).catch(complain);
  });
}
