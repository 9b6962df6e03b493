import numpy as np
import pandas as pd
import polars as pl
import pytest

from plants import assert_same_results, run
from tickwatch import Detector, DeviceError, InputError
from tickwatch.runtime import choose_device, cuda_loads
from tickwatch_training import train


def test_every_kind_of_table_gives_the_same_results(bundle, eventful):
    wanted = Detector(bundle).detect(eventful)
    columns = eventful.to_dict(as_series=False)
    for table in (
        pd.DataFrame(columns),
        pd.DataFrame(columns).set_index("timestamp"),
        pd.DataFrame(columns).astype({"timestamp": str}),
        eventful.select(reversed(eventful.columns)).with_columns(remark=pl.lit("fine")),
    ):
        assert Detector(bundle).detect(table).equals(wanted)
    assert_same_results(Detector(bundle).detect(eventful.drop("timestamp").to_numpy()), wanted)


def test_an_array_is_matched_to_the_columns_of_the_history_whatever_their_roles(history, eventful):
    bundle = train(history[:1000], context=["supply_pressure"], ignore=["inlet_flow"])
    wanted = Detector(bundle).detect(eventful)
    assert_same_results(Detector(bundle).detect(eventful.drop("timestamp").to_numpy()), wanted)
    detector = Detector(bundle)
    scores = [detector.update(row[1:], row[0]).score for row in eventful[:30].iter_rows()]
    assert scores[-1] == pytest.approx(wanted[29, "score"], abs=1e-4)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"pump_flo": 1}, "no sensor 'pump_flo'; did you mean 'pump_flow'"),
        ({"pump_flow": "high"}, "'pump_flow' has 'high', which is not a number"),
        ({"pump_flow": "1.5"}, "not a number"),
        ({"pump_flow": [1]}, "not a number"),
        ([1, 2], "2 values for 14"),
    ],
)
def test_a_bad_reading_is_refused_and_changes_nothing(bundle, values, message):
    detector = Detector(bundle)
    frame = run(60)
    detector.detect(frame[:30])
    with pytest.raises(InputError, match=message):
        detector.update(values, frame[30, "timestamp"])
    assert_same_results(detector.detect(frame[30:]), Detector(bundle).detect(frame)[30:])


def test_a_misnamed_column_is_refused_with_both_names(bundle):
    with pytest.raises(InputError, match=r"no column for 'pump_flow'.*not know its 'PumpFlow'"):
        Detector(bundle).detect(run(30).rename({"pump_flow": "PumpFlow"}))


def test_an_array_of_the_wrong_width_is_refused(bundle):
    with pytest.raises(InputError, match="3 columns, and the model has 14"):
        Detector(bundle).detect(np.zeros((30, 3)))


def test_cuda_is_used_or_refused_and_never_faked(bundle):
    if cuda_loads():
        on_gpu = Detector(bundle, device="cuda").detect(run(100))
        assert_same_results(on_gpu, Detector(bundle).detect(run(100)))
    else:
        assert choose_device("auto") == "cpu"
        with pytest.raises(DeviceError, match="CUDA was asked for and does not load"):
            Detector(bundle, device="cuda")
