// The instructor's page: every game at a glance, and the class's marks.
const addressOf = ({ key }) => `/game/${key}/`;
const namesOf = ({ players }) => players.map(({ name }) => name).join(", ");
const cell = (...content) => make("td", {}, ...content);
const figure = (content) => make("td", { className: "number" }, content);

// Cell by cell, so that a link outlives the ticking of the clock beside it.
function showGames(games) {
  for (const row of [...byId("games").children]) if (!games.some(({ number }) => row.id === `game-${number}`)) row.remove();
  const isFull = byId("all-orders").checked;
  games.forEach((game) => {
    const address = addressOf(game.players[0]);
    const thoughtS = game.orders.reduce((sum, { thought_s }) => sum + thought_s, 0);
    const orders = isFull ? game.orders : game.orders.slice(-1);
    if (!byId(`game-${game.number}`)) byId("games").append(make("tr", { id: `game-${game.number}` }));
    fill(`game-${game.number}`, [
      cell(make("a", { href: `${address}#instructor=${token}`, target: "_blank" }, namesOf(game)),
        isFull && make("ol", { className: "soft" }, game.players.map((player) => make("li", {}, `${player.name}: ${location.origin}${addressOf(player)}`)))),
      make("td", { className: "time" }, game.clock),
      cell(game.doing, game.locks.length > 0 && make("small", { className: "soft" }, ` (locked: ${game.locks.join(", ")})`)),
      figure(number(game.customers_out)),
      figure(number(game.violations)),
      figure(`${game.thinking_s === null ? "–" : duration(game.thinking_s)}, ${duration(thoughtS)}`),
      cell(make("ol", {}, orders.map((order) => make("li", {}, orderText(order))))),
      cell(game.marks.map(({ score, verdict }, k) =>
        make("div", {}, make("a", { href: `${address}drill/attempts/${k + 1}/debrief.html`, target: "_blank", title: `Attempt ${k + 1}` }, `${score}, ${verdict}`)))),
      cell(button("Remove", () => confirm(`Remove the game of ${namesOf(game)}? Its folder is kept.`) && change("remove", { game: game.number }), { title: `Game ${game.number}` })),
    ]);
  });
}

function showSummary({ games, mistakes }) {
  const first = games.flatMap(({ marks }) => marks[0]?.score ?? []);
  const mean = number(first.reduce((sum, score) => sum + score, 0) / first.length);
  byId("mean").textContent = `${first.length} of ${counted(games.length, "game")} marked.${first.length ? ` First marks go from ${Math.min(...first)} to ${Math.max(...first)}, with a mean of ${mean}.` : ""}`;
  const rows = mistakes.map(({ mistake, games: count, times }) => make("tr", {}, cell(mistake), figure(count), figure(times)));
  fill("mistakes", rows.length ? rows : [make("tr", { className: "soft" }, cell("None so far"), cell(), cell())]);
}

async function refresh() {
  const askedAt = Date.now();
  try {
    const seen = await ask("api/class");
    const choices = seen.games.map((game) => make("option", { value: addressOf(game.players[0]) }, namesOf(game)));
    const chosen = byId("whom").value;
    fill("whom", [byId("whom").options[0], ...choices]);
    byId("whom").value = choices.some(({ value }) => value === chosen) ? chosen : "/";
    if (!(askedAt <= byId("closed").changedAt)) byId("closed").checked = seen.is_closed;
    showGames(seen.games);
    showSummary(seen);
    showLocks((seen.games.find((game) => addressOf(game.players[0]) === chosen) ?? seen).locks, askedAt);
    byId("banner").textContent = seen.notices.join(" ");
  } catch (error) {
    byId("banner").textContent = troubleText(error);
  }
}

const change = (route, values) => ask(`api/${route}`, values).then(refresh, (error) => alert(troubleText(error)));
byId("closed").addEventListener("change", async ({ target }) => {
  target.changedAt = Infinity;
  await change("door", { is_closed: target.checked });
  target.changedAt = Date.now();
});
byId("door").textContent = `${location.origin}/`;
listenToTrouble(() => byId("whom").value);
for (const id of ["whom", "all-orders"]) byId(id).addEventListener("change", refresh);
byId("export").addEventListener("click", () => ask("api/workbook").then(
  (book) => make("a", { href: URL.createObjectURL(book), download: "class.xlsx" }).click(),
  (error) => (byId("banner").textContent = troubleText(error))));
addEventListener("hashchange", () => location.reload());
(async () => {
  for (;;) {
    await refresh();
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
})();
