import numpy as np
from cli.running import save

import envcc
from envcc.cli.model import read_analysis
from envcc.cli.options import Files, ModelOptions
from envcc.study.left_out import left_out, left_out_before_fitting


def test_events_lost_in_reading_and_joining_are_counted(data):
    deaths = data[["date", "death"]].assign(kind=np.where(data.index < 30, "trial", "final"))
    deaths.loc[50, "date"] = None
    save(deaths, "deaths.csv")
    save(data[["date", "temp"]].fillna(10).head(400), "air.csv")
    analysis = read_analysis(Files(["deaths.csv"], ["air.csv"], keep=["kind=final"]), ModelOptions("death", "temp"))
    fit = envcc.case_crossover(analysis.formula, analysis.data)
    record = left_out(analysis, fit).record
    events = {each["reason"]: each["events"] for each in record["reasons"]}
    assert events["that --keep does not select"] == data["death"].iloc[:30].sum()
    assert (events["without a date"], events["without temp"]) == (data["death"][50], data["death"].iloc[400:].sum())
    assert (record["of_events"], record["events"]) == (data["death"].sum(), data["death"].sum() - fit.n_events)
    assert left_out_before_fitting(analysis, fit.design).record == record
