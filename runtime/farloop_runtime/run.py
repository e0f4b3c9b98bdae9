"""One rig's probe or run, from opening the link to closing the log."""

import asyncio
from collections import deque
from collections.abc import Callable, Coroutine, Mapping
from contextlib import AsyncExitStack, nullcontext
from datetime import UTC, datetime, timedelta

from farloop_bridge.errors import LinkError, LinkSettingError
from farloop_bridge.links import kind_of
from farloop_bridge.messages import Action, Command, Mode, Sample
from farloop_design.common.errors import InputError
from farloop_design.result import Design
from farloop_runtime.controller.base import Controller
from farloop_runtime.controller.driver import STOP_REPEAT, Driver
from farloop_runtime.controller.events import (
    Ended,
    Event,
    Failed,
    Faulted,
    FirstRow,
    GainsChanged,
    LawTimed,
    Retrying,
    Stamp,
    Warned,
)
from farloop_runtime.controller.rounds import Round
from farloop_runtime.controller.unattended.fallback import fallback_mismatch
from farloop_runtime.diagnosis.circumstances import Circumstances
from farloop_runtime.diagnosis.post_mortem import Cause
from farloop_runtime.laws.contract import Law
from farloop_runtime.laws.linear import law_for
from farloop_runtime.rig.set_point import set_point
from farloop_runtime.session.exchange import Session
from farloop_runtime.session.law_thread import LawThread
from farloop_runtime.session.monitor import PERIOD, Monitor
from farloop_runtime.session.overhearing import keep_overhearing
from farloop_runtime.session.run_log import RunLog, round_record
from farloop_runtime.session.run_metrics import RunMetrics
from farloop_runtime.session.worker import Worker, WorkerError

Task = Callable[[], Coroutine[object, object, None]]


class Run:
    def __init__(self, session: Session, log: RunLog, metrics: RunMetrics | None = None) -> None:
        self.session, self.log = session, log
        self.controller: Controller = session.controller
        self.rig = self.controller.rig
        self.background: list[Task] = []
        """Run beside the loop while the link is open."""
        self.error: LinkError | InputError | LinkSettingError | None = None
        self.last_fault: Faulted | None = None
        self.gains_document: Mapping[str, object] = {}
        self.swaps: deque[GainsChanged] = deque(maxlen=20)
        self.monitor: Monitor | None = None
        self.allows_rearming = False
        """Whether to stay after a fault or a person's stop, so that a person may arm again."""
        self.paused = False
        self.ended = False
        self.halted = False
        """A person has stopped it here, since it was last armed."""
        self._fault_recorded = False
        self._insisting: asyncio.Task[None] | None = None
        self._explaining: asyncio.Task[None] | None = None
        self._rearmed = asyncio.Event()
        self._is_dated = False
        self.controller.on_round.append(self._log_round)
        self.controller.on_event.append(log.add_event)
        self.controller.on_event.append(self._note_retry)
        self.metrics = metrics
        if metrics is not None:
            log.on_rows = metrics.add_rounds
            self.controller.on_event.append(metrics.note)
        self.law_thread: LawThread | None = None
        if isinstance(self.controller, Driver) and self.controller.own_law is not None:
            self.law_thread = LawThread(lambda: self.driver.watchdog)
            self.controller.own_law.caller = self.law_thread.call
        if isinstance(self.controller, Driver) and not self.controller.overhears:
            self._listen_for_stops(self.controller)

    @property
    def driver(self) -> Driver:
        assert isinstance(self.controller, Driver)
        return self.controller

    async def play(self) -> None:
        """Ends with the rig stopped and the log closed. Its own failure goes into `error`."""
        try:
            async with AsyncExitStack() as stack:
                stack.enter_context(self.law_thread or nullcontext())
                await stack.enter_async_context(self.session)
                background = [asyncio.create_task(job()) for job in self.background]
                try:
                    await self._until_over()
                finally:
                    for task in filter(None, [*background, self._insisting]):
                        task.cancel()
        except (LinkError, InputError, LinkSettingError) as error:
            self.error = error
            self.controller.emit(Failed(self.controller.stamp(), str(error)))
        finally:
            self.ended = True
            await self._close()

    def summary(self) -> dict[str, object]:
        tracker = self.controller.tracker
        of_a_run = (
            {
                "takeovers": tracker.takeovers.count,
                "fallback_share": tracker.fallback_share,
                "retries": self.driver.retries.used,
                "caught": self.driver.has_caught if self.driver.law.swings else None,
                "rescued": (own := self.driver.own_law) and own.rescue and own.rescue.reason,
                "law_time": self.law_time and vars(self.law_time),
                "metrics": self.metrics and self.metrics.totals.result(),
            }
            if isinstance(self.controller, Driver)
            else {}
        )
        return {
            "rounds": tracker.count,
            "timeouts": tracker.timeouts,
            "fault": self.fault,
            "explanation": self.last_fault.explanation if self.fault and self.last_fault else None,
            "log": self.log.path if self.keeps_log else None,
            "rows_lost": self.log.rows_lost,
            "dropped": self.session.dropped,
            **of_a_run,
        }

    def warnings(self) -> list[str]:
        """What its user should know, once it has ended."""
        texts = []
        if isinstance(self.controller, Driver) and self.controller.stop_unconfirmed:
            then = "its watchdog turns the motor off"
            if alone := self.controller.longest_alone:
                then = f"it may balance alone for up to {alone:g} s, and then turns the motor off"
            texts.append(f"the device did not confirm the stop; {then}.")
        if self.log.restored:
            texts.append(f"{self.log.path}: {self.log.restored}.")
        if self.log.rows_lost:
            texts.append(f"{self.log.rows_lost} rows could not be written to {self.log.path}.")
        if malformed := self.session.dropped.get("malformed", 0):
            texts.append(f"dropped {malformed} malformed message(s).")
        return texts

    @property
    def law_time(self) -> LawTimed | None:
        own = self.controller.own_law if isinstance(self.controller, Driver) else None
        if own is None or not own.calls:
            return None
        return LawTimed(own.calls, own.seconds / own.calls, own.longest)

    def stop_waiting_for_law(self) -> None:
        """Call it before cancelling `play`, from any thread: the loop may be waiting for a law."""
        if self.law_thread is not None:
            self.law_thread.is_ending = True

    @property
    def keeps_log(self) -> bool:
        """Not if it never began, so that the same command can be tried again."""
        was_heard = self.error is None and self.controller.samples.last is not None
        return was_heard or self.controller.tracker.count > 0

    @property
    def fault(self) -> str | None:
        """The one that ended it, or else the one that a retry has not yet recovered from."""
        retried = self.driver.retries.pending if isinstance(self.controller, Driver) else None
        return self._last_reason or retried

    @property
    def _last_reason(self) -> str | None:
        lost = isinstance(self.error, LinkError) and self.controller.tracker.count
        return self.controller.fault or ("link" if lost else None)

    def use_law(self, law: Law, document: Mapping[str, object], cause: str) -> None:
        """Swap between two rounds. Raises InputError, and changes nothing, if it does not fit."""
        self.driver.swap(law)
        self.gains_document = document
        if self.monitor is not None:
            self.monitor.expect(document)
        event = GainsChanged(self.driver.stamp(), cause, document)
        self.driver.emit(event)
        if cause != "start":
            self.swaps.append(event)
        if text := fallback_mismatch(self.rig, law.gains, self.driver.fallback):
            self.warn(text)

    async def keep_reviewing(
        self, worker: Worker, describe: Callable[[Design], Mapping[str, object]]
    ) -> None:
        """The monitor's job. `describe` makes a gains file's document, for the log."""
        assert self.monitor is not None
        last_failure = None
        while True:
            await asyncio.sleep(PERIOD)
            if (job := self.monitor.job(self.session.now())) is None:
                continue
            try:
                better = self.monitor.take(await worker.run(job), self.session.now())
                if better is not None and better.gains is not None:
                    running = self.driver.law.gains
                    law = await asyncio.to_thread(law_for, self.rig, better.gains)
                    if self.driver.law.gains is running:  # or a person has loaded others meanwhile
                        self.use_law(law, describe(better), "adapt")
            except (WorkerError, InputError) as error:
                if last_failure != str(error):
                    self.warn(f"the monitor could not judge the recent rounds: {error}")
                last_failure = str(error)

    def warn(self, text: str) -> None:
        self.controller.emit(Warned(self.controller.stamp(), text))

    def move(self, changes: Mapping[str, float]) -> None:
        if self.ended:
            raise InputError("the run has ended")
        if self.driver.following is not None:
            raise InputError("the run follows a reference, so it has no set point to move")
        self.driver.move_to(*set_point(self.rig, self.driver.set_point[0], changes))

    def halt(self) -> None:
        """A person's stop. It stops the rig whoever is driving it."""
        if self.ended:
            raise InputError("the run has ended, and its link is closed. Use `farloop stop`")
        self.halted = True
        self.session.stop_any_run()
        self.session.stop()
        if self._insisting is not None:
            self._insisting.cancel()
        if (last := self.controller.samples.last) is not None and last.mode is not None:
            self._insisting = asyncio.create_task(self._repeat_stop(last))

    async def _repeat_stop(self, armed: Sample) -> None:
        """Through any outage, or a standby would drive on. It names only this arming."""
        while (last := self.controller.samples.last) is not None:
            is_same = (last.boot, last.armings) == (armed.boot, armed.armings)
            if not (is_same and (last.mode in (Mode.WAITING, Mode.RUNNING) or last.may_rearm)):
                break
            if self.session.connected:
                stop = Command(last.k, (), Action.STOP, boot=armed.boot, armings=armed.armings)
                self.session.act(stop)
            await asyncio.sleep(STOP_REPEAT)
        if self.controller.done:
            self.driver.stop_unconfirmed = False

    def rearm(self) -> None:
        """A person's new arming, after a fault or a stop."""
        if not (self.paused and self.session.connected):
            raise InputError("the rig can be armed again only once it has stopped, on a live link")
        self.driver.rearm()
        self.paused = self.halted = self._fault_recorded = False
        self.session.expect_device()
        self._rearmed.set()

    def _log_round(self, row: Round) -> None:
        self.log.add_round(row)
        if not self._is_dated:
            self._is_dated = True
            age = timedelta(seconds=self.controller.stamp().t_s or 0.0)
            time = (datetime.now(UTC) - age).isoformat(timespec="milliseconds")
            self.log.add_event(FirstRow(time))

    def _listen_for_stops(self, driver: Driver) -> None:
        """A run that outlasts an outage must not outlast a stop that was lost in it."""
        if not (driver.retries.allowed or self.rig.timing.fallback):
            return
        if kind_of(url := self.session.url).can_overhear:
            self.background.append(lambda: keep_overhearing(url, driver.overhear))
        else:
            driver.overhears = True

    async def _until_over(self) -> None:
        while True:
            self._rearmed.clear()
            try:
                await self.session.finished()
            except InputError as refusal:
                # A refusal of a second arming is news for the person who asked, not the end.
                if not (self.allows_rearming and self.controller.tracker.count):
                    raise
                self.warn(str(refusal))
            else:
                await self._record_fault()
                if not self._should_pause():
                    return
            self.paused = True
            try:
                async with asyncio.timeout_at(self.controller.ends_at):
                    await self._rearmed.wait()
            except TimeoutError:
                return
            finally:
                self.paused = False

    def _should_pause(self) -> bool:
        # Without a person's stop, a link fault comes only at the run's own end.
        if self._hung_at is not None:
            return False
        if not self.allows_rearming or (self.fault == "link" and not self.halted):
            return False
        return bool(self.fault or self.halted or self.driver.stopped_from_outside)

    @property
    def _hung_at(self) -> str | None:
        return self.law_thread.stuck_at if self.law_thread else None

    def _note_retry(self, event: Event) -> None:
        if isinstance(event, Retrying):
            known = Circumstances.of(self.driver, event.reason)
            self._explaining = asyncio.create_task(self._explain(event.at, known, self._explaining))

    async def _record_fault(self) -> None:
        controller, reason = self.controller, self._last_reason
        if self._explaining is not None:
            await asyncio.shield(self._explaining)
        if reason is None or self._fault_recorded:
            return
        if reason == "watchdog" and self._hung_at is not None:
            words = (
                f"The law did not return within the watchdog's {self.driver.watchdog:g} s, so the "
                f"rig was stopped. It was at:\n{self._hung_at}"
            )
            rounds = list(map(round_record, controller.tracker.recent))
            self._tell_fault(Faulted(controller.ended_at, reason, Cause.HUNG, words, rounds))
        elif reason == "link":
            why = self.error or "the device had been silent for longer than its watchdog"
            rounds = list(map(round_record, controller.tracker.recent))
            words = f"The link was lost: {why}."
            self._tell_fault(Faulted(controller.ended_at, reason, "link", words, rounds))
        else:
            await self._explain(controller.ended_at, Circumstances.of(self.driver, reason))
        self._fault_recorded = True

    async def _explain(
        self, at: Stamp, known: Circumstances, earlier: asyncio.Task[None] | None = None
    ) -> None:
        if earlier is not None:
            await earlier
        # It takes tens of milliseconds, which other rigs in this process cannot spare.
        cause, explanation = await asyncio.to_thread(known.explain)
        rounds = list(map(round_record, known.rounds))
        self._tell_fault(Faulted(at, known.reason, cause, explanation, rounds))

    def _tell_fault(self, fault: Faulted) -> None:
        self.last_fault = fault
        self.controller.emit(fault)

    async def _close(self) -> None:
        if self.controller.fault == "link" and self.error is None and self.driver.stop_unconfirmed:
            self.error = LinkError(f"{self.session.url}: the device went silent before the end")
        try:
            await self._record_fault()
            counts = self.controller.tracker.count, self.controller.tracker.timeouts
            at = self.controller.stamp()
            if self.law_time is not None:
                self.log.add_event(self.law_time)
            self.log.add_event(Ended(at, *counts, self.fault, self.session.dropped))
        finally:
            await asyncio.shield(asyncio.to_thread(self.log.close))
        if not self.keeps_log:
            self.log.discard()
