"""FMUs in FMPy: one instance by its variables' names, and several as a controller for the flight loop."""

import ctypes

import fmpy
import numpy as np
from fmpy import fmi2, fmi3

from gcnet.sim.controllers.interface import Command


class Instance:
    """`log` collects what the FMU says."""

    def __init__(self, folder, *, initialise=True, token=None):
        self.description, self.log = (description := fmpy.read_model_description(folder, validate=False)), []
        self.variables = {variable.name: variable for variable in description.modelVariables}
        self.period, self.is_2 = float(description.defaultExperiment.stepSize), description.fmiVersion == "2.0"
        self.fmu = (fmi2.FMU2Slave if self.is_2 else fmi3.FMU3Slave)(
            guid=token or description.guid,
            modelIdentifier=description.coSimulation.modelIdentifier,
            unzipDirectory=str(folder),
        )
        if self.is_2:
            callbacks = fmi2.fmi2CallbackFunctions(logger=fmi2.fmi2CallbackLoggerTYPE(self._keep))
            self.fmu.instantiate(callbacks=callbacks)
        else:
            self.fmu.instantiate(logMessage=self._keep)
        if initialise:
            self.initialise()

    def _keep(self, *arguments):
        self.log.append(arguments[-1].decode())

    def initialise(self):
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def names(self, causality):
        return [name for name, variable in self.variables.items() if variable.causality == causality]

    def __getitem__(self, name):
        variable = self.variables[name]
        return getattr(self.fmu, f"get{variable.type}")([variable.valueReference])[0]

    def __setitem__(self, name, value):
        variable = self.variables[name]
        getattr(self.fmu, f"set{variable.type}")([variable.valueReference], [value])

    def step(self, state, size=None):
        """The command and the burn, which are the first outputs."""
        real, first = "Real" if self.is_2 else "Float64", self.description.outputs[0].variable.valueReference
        getattr(self.fmu, f"set{real}")(range(len(state)), state)
        self.fmu.doStep(0.0, self.period if size is None else size)
        burn = self.variables.get("burn_", self.variables["burn"])
        return getattr(self.fmu, f"get{real}")(range(first, burn.valueReference + 1))

    def divert(self, site):
        self["divert"], self["site_x"], self["site_y"], self["site_z"] = True, *site

    def saved(self):
        state = self.fmu.getFMUState()
        content = self.fmu.serializeFMUState(state)
        self.fmu.freeFMUState(state)
        return content

    def restore(self, content):
        state = self.fmu.deserializeFMUState(content, ctypes.c_void_p())
        self.fmu.setFMUState(state)
        self.fmu.freeFMUState(state)


class Beside:
    """An instance for each flight steers it, and every answer must have the bits of `guidance`'s."""

    def __init__(self, folder, guidance):
        self.folder, self.guidance, self.steps, self.diverted = folder, guidance, 0, 0

    def start(self, flights):
        self.guidance.start(flights)
        self.instances = [Instance(self.folder) for _ in range(flights)]

    def divert(self, flights, sites):
        for flight, site in zip(flights, sites, strict=True):
            self.instances[flight].divert(site)
        self.diverted += len(flights)
        return self.guidance.divert(flights, sites)

    def command(self, inputs):
        expected = self.guidance.command(inputs)
        found = np.array([each.step(state) for each, state in zip(self.instances, inputs.T.tolist(), strict=True)]).T
        status = [instance["status"] for instance in self.instances]
        assert found.tobytes() == np.vstack([expected.values, expected.burn]).astype(float).tobytes()
        assert status == expected.status.tolist()
        self.steps += 1
        return Command(found[:-1], found[-1], np.array(status))
