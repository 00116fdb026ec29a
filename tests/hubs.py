"""A small hub's tasks.json, in the hubverse's form."""

import json


def listed(*optional, required=()):
    return {"required": list(required) or None, "optional": list(optional) or None}


def model_task(target="inc hosp", unit="week", value=(), outputs=(), **ids):
    quantile = {
        "output_type_id": {"required": [0.1, 0.5, 0.9]},
        "is_required": True,
        "value": {"type": "double", "minimum": 0, **dict(value)},
    }
    ids = {
        "origin_date": listed("2021-03-13", "2021-03-20"),
        "target": listed(target),
        "horizon": listed(-1, 1, required=[0]),
        "location": listed("US", "01", "02"),
        "target_end_date": listed(*(f"2021-03-{x:02}" for x in (6, 13, 20, 27))),
    } | ids
    keys = {"target_id": target, "target_keys": {"target": target}}
    return {
        "task_ids": {name: each for name, each in ids.items() if each},
        "output_type": {"quantile": quantile, **dict(outputs)},
        "target_metadata": [keys | {"is_step_ahead": True, "time_unit": unit}],
    }


def write_tasks(path, *tasks, name=None):
    own = {"round_id_from_variable": name is None, "round_id": name or "origin_date"}
    path.write_text(json.dumps({"rounds": [own | {"model_tasks": tasks or [model_task()]}]}))
    return path
