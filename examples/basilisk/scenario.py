"""Fly compiled guidance in Basilisk. This runs in Basilisk's environment, and uses nothing from gcnet.

It reads the case as JSON from the first file, and writes the arrival state to the second. Basilisk integrates in the
inertial frame. The hub spins with the mission's frame, so its body axes are that frame: the attitude turns the
navigation state into it, and a command held in it is a constant body force.
"""

import ctypes
import json
import sys
from pathlib import Path

import numpy as np
from Basilisk.architecture import sysModel
from Basilisk.simulation import extForceTorque, fuelTank, gravityEffector, spacecraft
from Basilisk.utilities import RigidBodyKinematics, SimulationBaseClass, macros

PROPELLANT_SHARE = 0.5  # only the total mass matters to the flight


class Guidance(sysModel.SysModel):
    """Runs after the dynamics, and sets the force and the mass flow for the period that follows."""

    def __init__(self, case, craft, tank, engine):
        super().__init__()
        self.case, self.craft, self.tank, self.engine = case, craft, tank, engine
        self.guide = ctypes.CDLL(case["library"]).guide
        self.state, self.command = (ctypes.c_double * 7)(), (ctypes.c_float * 4)()
        self.refused = 0

    def navigate(self):
        flown = self.craft.scStateOutMsg.read()
        to_body = np.array(RigidBodyKinematics.MRP2C(flown.sigma_BN))
        position = to_body @ flown.r_BN_N
        velocity = to_body @ flown.v_BN_N - np.cross(flown.omega_BN_B, position)
        propellant = self.craft.dynManager.getStateObject(self.tank.getNameOfMassState()).getState()[0][0]
        return [*position, *velocity, self.craft.hub.mHub + propellant]

    def UpdateState(self, now):
        self.state[:] = self.navigate()
        self.refused += self.guide(self.state, self.command) != 0
        direction, thrust = np.array(self.command[:3]), self.case["thrust"] * self.command[3]
        self.engine.extForce_B = (thrust * direction / np.linalg.norm(direction)).tolist()
        self.tank.setFuelLeakRate(thrust / self.case["exhaust_speed"])


def fly(case):
    simulation = SimulationBaseClass.SimBaseClass()
    simulation.CreateNewProcess("flight").addTask(simulation.CreateNewTask("period", macros.sec2nano(case["period"])))

    position, velocity, (mass,) = np.split(case["start"], [3, 6])
    spin = np.array([0.0, 0.0, case["rotation_rate"]])
    craft = spacecraft.Spacecraft()
    craft.hub.mHub = (1 - PROPELLANT_SHARE) * mass
    craft.hub.r_CN_NInit = position.tolist()
    craft.hub.v_CN_NInit = (velocity + np.cross(spin, position)).tolist()
    craft.hub.omega_BN_BInit = spin.tolist()

    body = gravityEffector.GravBodyData()
    body.planetName, body.mu, body.isCentralBody = "body", case["mu"], True
    craft.gravField.gravBodies = spacecraft.GravBodyVector([body])

    contents = fuelTank.FuelTankModelConstantVolume()
    contents.propMassInit, contents.maxFuelMass = PROPELLANT_SHARE * mass, mass
    contents.radiusTankInit = 0.0  # a point, so that draining it leaves the spin alone
    tank = fuelTank.FuelTank()
    tank.setTankModel(contents)
    craft.addStateEffector(tank)
    engine = extForceTorque.ExtForceTorque()
    craft.addDynamicEffector(engine)

    guidance = Guidance(case, craft, tank, engine)
    for model in (craft, tank, engine, guidance):
        simulation.AddModelToTask("period", model)
    simulation.InitializeSimulation()
    simulation.ConfigureStopTime(case["periods"] * macros.sec2nano(case["period"]))
    simulation.ExecuteSimulation()
    if guidance.refused:
        sys.exit(f"Guidance refused {guidance.refused} states.")
    return guidance.navigate()


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(fly(json.loads(Path(sys.argv[1]).read_text()))))
