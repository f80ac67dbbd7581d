"""Prints the seconds of one fit of p1dcnn by eegops, compilation included."""

import sys
import time

from eegops.datasets.splits import stored_split
from eegops.models.p1dcnn import P1dCnn
from eegops.settings import load_settings
from eegops.training.engine.training_loop import fit
from eegops.training.problem import Problem, open_task
from eegops.training.suitability import preparation_for

settings, family = load_settings({"train.steps": int(sys.argv[1])}), P1dCnn()
task = open_task(settings, "simulated", None)
split = stored_split(task, settings.split, settings.workspace)
problem = Problem(family, task, preparation_for(family, task, settings), split, settings)
started = time.perf_counter()
fit(problem, family.parts[0], problem.params())
print(time.perf_counter() - started)
