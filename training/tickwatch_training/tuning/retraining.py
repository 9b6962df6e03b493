"""Training afresh on recent history, through the gate that a verdict passes."""

import glob
from collections.abc import Sequence
from dataclasses import replace

from tickwatch import AlarmSettings, Bundle
from tickwatch.detection.pipeline import Pipeline
from tickwatch.detection.transferring import same_sensors
from tickwatch.errors import listed
from tickwatch.readings.columns import values_for
from tickwatch.tables import TableLike, as_table
from tickwatch_training.assembly.forecasts import USUAL_HORIZON
from tickwatch_training.history.gathering import gathered
from tickwatch_training.settings import NetworkSettings
from tickwatch_training.training import train
from tickwatch_training.tuning.episodes import Episode
from tickwatch_training.tuning.gate import Gate
from tickwatch_training.tuning.outcomes import Outcome, summary


def retrain(
    bundle: Bundle,
    recent: TableLike,
    confirmed: Sequence[Episode] = (),
    alarms: AlarmSettings | None = None,
) -> Outcome:
    """The same kind of model on the same sensors. The recent history is the gate's normal."""
    old = bundle.manifest
    alarms = alarms or bundle.manifest.alarms
    table = gathered(as_table(recent))
    columns = dict(zip(old.names, values_for(old, table).T, strict=True))
    units = {sensor.name: sensor.unit for sensor in old.sensors}
    horizon = old.forecasting.horizon if old.forecasting else None
    threshold = "learned" if "threshold_network" in bundle.arrays else "adaptive"
    new = train(
        replace(
            table,
            columns=columns,
            text={},
            wording={},
            set_aside={},
            states=old.states,
            units=units,
            sentinels=old.sentinels,
        ),
        model=old.kind,
        context=[glob.escape(name) for name in old.names[old.watched :]],
        alarms=old.alarms.model_copy(update={"running": alarms.running, "threshold": threshold}),
        network=NetworkSettings.model_validate(old.network),
        prepare={glob.escape(name): own for name, own in old.preparation.items()},
        plant=old.plant,
        horizon=horizon if bundle.decoder or horizon != USUAL_HORIZON else None,
    )
    if not same_sensors(old, new.manifest):
        return Outcome(
            "rejected",
            f"the recent history has too few values of {listed(new.manifest.dropped)}",
            next_step="train again once they have reported for longer",
        )
    kept = {name: getattr(old, name) for name in ("alarms", "youden", "dropped", "columns")}
    new = new.changed(**kept)
    gate = Gate(Pipeline(bundle), None, confirmed, alarms, normal=new)
    candidate = Pipeline(new)
    if losses := gate.losses(candidate):
        return Outcome(
            "rejected",
            f"if the recent history were learned as normal, {summary(losses)}",
            losses=losses,
            next_step="train again on a stretch of history that has no fault in it",
        )
    reason = f"trained on {new.manifest.provenance.rows:,} ticks; {gate.approval(candidate)}"
    return Outcome("promoted", reason, new)
