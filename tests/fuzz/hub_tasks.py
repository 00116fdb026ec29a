"""A forecast hub's tasks.json with its values changed, and the rows that are laid out from it."""

import functools
import json

import pandas as pd
from hubs import listed, model_task

import ssm_epi as se
from ssm_epi.prediction.hub_submission import plan_submission, rows_for

from .mutations import edit, few, garbled

VALUES = [None, "day", "month", "integer", "2021-03-13", listed(1, 2), {"required": [0.5]}]


@functools.cache
def subject():
    weeks = pd.date_range(end="2021-03-06", periods=6, freq="7D")
    return se.sir(N=1000, gamma=0.2), se.read(pd.Series([3, 5, 8, 9, 7, 4], weeks))


def case(rng, folder):
    median = {"output_type_id": {"required": None}, "value": {"type": "integer", "maximum": 99}}
    own = {"round_id_from_variable": True, "round_id": "origin_date", "derived_task_ids": []}
    config = {"rounds": [own | {"model_tasks": [model_task(outputs={"median": median})]}]}
    for _ in range(few(rng)):
        edit(rng, config, VALUES)
    text = json.dumps(config)
    path = folder / "tasks.json"
    path.write_bytes((garbled(rng, text) if rng.random() < 0.05 else text).encode())
    plan = plan_submission(path, reference_date=pd.Timestamp("2021-03-13"), task={"location": "01"})
    rows_for(plan, *subject())
