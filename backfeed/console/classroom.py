"""A class: a game for each trainee or team, and the instructor's view of them all."""

from __future__ import annotations

import secrets
import tempfile
import threading
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median_low
from typing import Any

from backfeed.console import class_folder as files
from backfeed.console.class_folder import Players
from backfeed.console.session import Locks, Session
from backfeed.console.wording import in_page_words
from backfeed.grid.clock import minutes
from backfeed.reports.drill.summary import GameRecord, common_mistakes, write_class_workbook
from backfeed.scenarios.formats.folders import new_file
from backfeed.scenarios.model.scenario import Scenario
from backfeed.scenarios.phrases import some
from backfeed.scenarios.problems import InputError
from backfeed.simulator.drill.actions import Intervention, checked, refusal
from backfeed.simulator.drill.exercise import Exercise
from backfeed.simulator.drill.interventions import check_intervention
from backfeed.simulator.drill.journal import Journal
from backfeed.simulator.drill.oversight import orders_of
from backfeed.simulator.drill.sitting import as_a_drill
from backfeed.simulator.drill.variations import Variations
from backfeed.simulator.study.pools import Pool

INSTRUCTOR = "instructor"
MOST_PLAYERS, LONGEST_NAME = 300, 40
CODE_LETTERS, CODE_LENGTH = "ABCDEFGHJKMNPQRSTUVWXYZ23456789", 8  # none that looks like another


@dataclass(frozen=True, slots=True, kw_only=True)
class Joining:
    name: str
    team_code: str = ""


@dataclass(frozen=True, slots=True, kw_only=True)
class Door:
    is_closed: bool


@dataclass(frozen=True, slots=True, kw_only=True)
class Removal:
    game: int


@dataclass
class Game:
    session: Session
    players: Players

    @property
    def number(self) -> int:
        return int(self.session.folder.name)

    @property
    def names(self) -> str:
        return ", ".join(self.players.names.values())


class Classroom:
    def __init__(self, scenario: Scenario, folder: Path, pool: Pool | None = None, seed: int | None = None) -> None:
        scenario = as_a_drill(scenario)
        self.folder, self._pool = folder, pool
        self.scenario, self.settings = files.begin(scenario, folder, seed)
        self._variations = None if self.settings.seed is None else Variations(self.scenario, self.settings.seed)
        self._joining, self._saving = threading.Lock(), threading.Lock()
        self.games: list[Game] = []
        self.notices: list[str] = []
        for own in (own for own in files.game_folders(folder) if (own / files.PLAYERS).is_file()):
            try:
                self._add(Session(Journal(own).scenario, own, pool), files.read(Players, own / files.PLAYERS))
            except InputError as error:  # one damaged game must not stop the class
                self.notices.append(f"Game {own.name} is left out. {error}")

    def game_of(self, key: str) -> Game | None:
        return next((game for game in self.games if key in game.players.names), None)

    def join(self, values: dict[str, Any]) -> str:
        """Gives the new player's key."""
        joining, key = checked(Joining, values), secrets.token_urlsafe(16)
        name, code = " ".join(joining.name.split()), joining.team_code.strip().upper()
        with self._joining:
            if self.settings.is_closed:
                raise refusal("joining is closed", "If you have a game, ask the instructor for its address.")
            self._check_name(name)
            if not code:
                self._begin_game(key, name)
            elif team := next((game for game in self.games if game.players.team_code == code), None):
                if team.session.sitting.is_over or team.session.marks:
                    raise refusal("this team has finished", "Leave the code empty to play a game of your own.")
                players = replace(team.players, names=team.players.names | {key: name})
                files.write(players, team.session.folder / files.PLAYERS)
                team.players = players
            else:
                raise refusal("no team has this code", "Ask your team for the code on its console, or leave it empty.")
        return key

    def overview(self) -> dict[str, Any]:
        games = [
            {
                "number": game.number,
                "players": [{"name": name, "key": key} for key, name in game.players.names.items()],
                "marks": [{"score": own["score"], "verdict": own["verdict"]} for own in game.session.marks],
                **game.session.oversight(),
            }
            for game in self.games
        ]
        mistakes = [own._asdict() for own in common_mistakes([game.session.marks for game in self.games])]
        settings = {"locks": list(self.settings.locks), "is_closed": self.settings.is_closed}
        return {"games": games, "mistakes": mistakes, **settings, "notices": self.notices}

    def set_door(self, values: dict[str, Any]) -> None:
        with self._joining:
            self._store(replace(self.settings, is_closed=checked(Door, values).is_closed))

    def remove(self, values: dict[str, Any]) -> None:
        """Its folder stays, and its players' names are free again."""
        with self._joining:
            number = checked(Removal, values).game
            if not (game := next((own for own in self.games if own.number == number), None)):
                raise refusal(f"there is no game {number}")
            (game.session.folder / files.PLAYERS).replace(game.session.folder / files.REMOVED)
            self.games = [own for own in self.games if own is not game]
        self._save_workbook()

    def intervene(self, values: dict[str, Any]) -> dict[str, Any]:
        """Those who join later get the trouble too. For them, "now" is where the middle game has got to."""
        own = replace(checked(Intervention, values), is_for_all=True)
        with self._joining:
            if not own.goes_back:
                times_min = [minutes(game.session.sitting.exercise.world.now) for game in self.games]
                playing_min = [time_min for time_min in times_min if time_min < self.scenario.horizon_min - 1]
                later = own if own.at_min is not None else replace(own, at_min=median_low(playing_min or [0.0]))
                if self._fits_a_new_game(later):
                    self._store(replace(self.settings, troubles=(*self.settings.troubles, later)))
            return self._for_all(lambda session: session.intervene(asdict(own)))

    def set_locks(self, values: dict[str, Any]) -> dict[str, Any]:
        """A game keeps the locks of its own."""
        with self._joining:
            settings = replace(self.settings, locks=checked(Locks, values).locks)
            lifted = {*self.settings.locks} - {*settings.locks}
            self._store(settings)
            return self._for_all(
                lambda own: own.set_locks({"locks": [*{*own.sitting.locks, *settings.locks} - lifted]})
            )

    def workbook(self) -> bytes:
        with tempfile.TemporaryDirectory() as scratch:
            write_class_workbook([_record(game) for game in self.games], path := Path(scratch, files.WORKBOOK))
            return path.read_bytes()

    def _store(self, settings: files.ClassSettings) -> None:
        files.write(settings, self.folder / files.SETTINGS)
        self.settings = settings

    def _fits_a_new_game(self, trouble: Intervention) -> bool:
        try:
            check_intervention(trouble, Exercise(self.scenario))
        except InputError:
            if not self.games:
                raise
            return False
        return True

    def _for_all(self, change: Callable[[Session], object]) -> dict[str, Any]:
        """It may not fit every game, as one that is over."""
        games, refused = self.games, dict[str, list[str]]()
        for game in games:
            try:
                change(game.session)
            except InputError as error:
                refused.setdefault(error.problems[0].cause, []).append(game.names)
        done = len(games) - sum(map(len, refused.values()))
        return {"done": done, "refused": [f"{some(names)}: {in_page_words(cause)}" for cause, names in refused.items()]}

    def _check_name(self, name: str) -> None:
        taken = [_folded(own) for game in self.games for own in game.players.names.values()]
        if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
            raise refusal(f"a name needs 1 to {LONGEST_NAME} printable characters", "Type your name.")
        if _folded(name) in (*taken, INSTRUCTOR):
            raise refusal("this name is taken", "If it is yours, ask the instructor for your address.")
        if len(taken) >= MOST_PLAYERS:
            raise refusal(f"the class is full, at {MOST_PLAYERS}")

    def _begin_game(self, key: str, name: str) -> None:
        session = Session(self._next_scenario(), files.next_game_folder(self.folder), self._pool)
        if self.settings.locks:
            session.sitting.set_locks(self.settings.locks)
        for trouble in self.settings.troubles:
            with suppress(InputError):  # with a seed, its own faults may be in the way
                session.sitting.intervene(trouble)
        code = "".join(secrets.choice(CODE_LETTERS) for _ in range(CODE_LENGTH))
        players = Players(team_code=code, names={key: name})
        files.write(players, session.folder / files.PLAYERS)
        self._add(session, players)

    def _next_scenario(self) -> Scenario:
        """Where there are too few faults of like difficulty, the least used comes again."""
        if not self._variations:
            return self.scenario
        used = [game.session.sitting.scenario for game in self.games]
        taken = [own.faults for own in used]
        return self._variations.another(taken) or min(
            (self._variations.plain, *used), key=lambda own: taken.count(own.faults)
        )

    def _add(self, session: Session, players: Players) -> None:
        session.on_marked = self._save_workbook
        self.games = [*self.games, Game(session, players)]  # a new list, since other threads read the old

    def _save_workbook(self) -> None:
        """If it is open elsewhere and cannot be replaced, the instructor's page still offers it."""
        with self._saving, suppress(InputError), new_file(self.folder / files.WORKBOOK, replaces=True) as draft:
            draft.write_bytes(self.workbook())


def _record(game: Game) -> GameRecord:
    sitting = game.session.sitting
    with sitting.lock:
        faults = ", ".join(str(fault.site) for fault in sitting.exercise.world.scenario.faults)
        return GameRecord(game.number, game.names, faults, game.session.doing, game.session.marks, orders_of(sitting))


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()
