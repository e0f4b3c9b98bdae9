"""`farloop demo --identify`: a cart-pole that is unlike its file, before and after it is fitted."""

from dataclasses import dataclass, replace
from pathlib import Path

from farloop.api.designing import design
from farloop.api.identifying import Fit, identify
from farloop.cli.terminal import tell
from farloop.files.gains import gains_document, write_gains
from farloop.files.rig import load_rig
from farloop.files.shipped import shipped_rig
from farloop.files.text_files import unused_names
from farloop_design.common.errors import InputError
from farloop_design.delays.delay_log import DelayLog
from farloop_design.result import Design
from farloop_runtime.rig import Rig
from farloop_runtime.simulation.unlike_rig import Motion, UnlikeRig

EXCITED_FOR = 60.0
SETTLING = 10.0  # Seconds that the rms leaves out: the observer has then found its constants.
_FILES = "cartpole.toml before.json excited.csv fitted.toml after.json before-and-after.png"


def unlike_its_file(rig: Rig) -> Rig:
    """A heavier cart that drags, a shorter pole, a slower motor, and an angle a degree out."""
    hardware = replace(
        rig.hardware,
        parameters={"cart_mass": 0.64, "pole_centre": 0.235, "cart_damping": 0.6},
        motor_lag=0.012,
        dead_zone={"force": 0.2},
        sensor_offset={"theta": 0.0175},
        pushes=(),
    )
    return replace(rig, hardware=hardware)


@dataclass(frozen=True)
class Outcome:
    files: list[Path]
    fit: Fit
    design: Design
    before: Motion
    after: Motion

    def summary(self) -> dict[str, object]:
        runs = {"before": self.before, "after": self.after}
        return {
            **{k: {"rms_m": run.rms(SETTLING)[0], "fault": run.fault} for k, run in runs.items()},
            "verdict": self.design.verdict,
            "fit": self.fit.to_json(),
            "files": self.files,
        }

    def in_words(self) -> list[str]:
        rig, before, log, fitted, after, _ = self.files
        return [
            "",
            f"Before: {_how_it_went(self.before)}",
            f"After:  {_how_it_went(self.after)} The verdict is `{self.design.verdict}`.",
            "",
            "Files:",
            *(f"  {path}" for path in self.files),
            "",
            "On a rig of your own, the three steps are:",
            f"  farloop run {rig.name} {before.name} --excite auto --log {log.name} --duration 60",
            f"  farloop identify {rig.name} {log.name} -o {fitted.name}",
            f"  farloop design {fitted.name} {log.name} -o {after.name}",
        ]


def run_demo(folder: Path, delays: DelayLog | None, seconds: float) -> Outcome:
    """In virtual time, so that three minutes of the rig take some seconds."""
    from farloop.figures import plots  # matplotlib is slow to import
    from farloop.figures.before_and_after import before_and_after

    rig_path, first, log, fitted, second, picture = files = unused_names(folder, _FILES)
    rig_path.write_text(shipped_rig("cartpole"), encoding="utf-8")
    file = load_rig(rig_path)
    assert file.delays is not None
    rig = UnlikeRig(unlike_its_file(file), delays or file.delays)
    tell("[1/4] Balancing a cart-pole that is 25% unlike its file, with the file's gains.")
    old = _designed(file, rig, first)
    assert old.gains is not None
    before = rig.balance(file, old.gains, seconds)
    tell(f"[2/4] Running it for {EXCITED_FOR:g} s with excitation.")
    rig.log_excited(file, old.gains, EXCITED_FOR, log)
    tell("[3/4] Fitting the model to that log.")
    fit = identify(rig_path, log)
    fitted.write_text(fit.text, encoding="utf-8")
    tell("[4/4] Designing an observer for the fitted model, and balancing again.")
    new = _designed(fit.rig, rig, second)
    assert new.gains is not None
    after = rig.balance(fit.rig, new.gains, seconds)
    plots.save(before_and_after(before, after, SETTLING), picture)
    return Outcome(files, fit, new, before, after)


def _designed(file: Rig, rig: UnlikeRig, path: Path) -> Design:
    found = design(file, rig.delays)
    if found.gains is None:
        raise InputError(f"no gains hold the cart-pole on this link. {found.reasons[0]}")
    logs = [rig.delays.name] if isinstance(rig.delays, DelayLog) else []
    write_gains(path, gains_document(found, file, logs))
    return found


def _how_it_went(run: Motion) -> str:
    if run.fault:
        return f"it fell after {run.t[-1]:.1f} s ({run.fault})."
    return f"the cart stayed {run.rms(SETTLING)[0] * 1e3:,.0f} mm rms from its set point."
