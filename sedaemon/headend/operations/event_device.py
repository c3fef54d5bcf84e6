"""The operations that read and set a device's load control enrollment, and show its output.

An ESI reads and writes the enrollment over the air (SE 1.2a D.2.3). The output is what this
device's own load should be doing now.
"""

import dataclasses
from datetime import timedelta
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from sedaemon.clusters.drlc import DrlcClient, DrlcServer
from sedaemon.config.drlc import DeviceClasses, Group, Randomization, class_names
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, Text, View, operation
from sedaemon.headend.operations.event import LimitsView
from sedaemon.headend.operations.lookup import OneDevice

_MINUTE = timedelta(minutes=1)


class ClassOutputView(LimitsView):
    """What the load of one device class should be doing now, and for which event."""

    state: Literal["shed", "run"]
    event: int | None
    until: Moment | None


class OutputView(ClassOutputView):
    """What this device's load should be doing now, as a whole and for each device class."""

    classes: dict[str, ClassOutputView]


class EnrollmentView(View):
    """A device's enrollment group, randomization and classes.

    Null is what the device does not tell.
    """

    device_class: list[str] | None
    group: int | None
    start_randomization_minutes: int | None
    end_randomization_minutes: int | None


class ReadEnrollment(Request):
    """A request for the enrollment of this device or of another."""

    device: Text | None = Field(
        None, max_length=200, description="Its address or its name. Default: this device."
    )


class Enroll(OneDevice):
    """A request to change a device's enrollment group, randomization or classes."""

    group: Group | None = Field(None, description="0 is a member of all groups.")
    start_randomization: Randomization | None = None
    end_randomization: Randomization | None = None
    device_class: DeviceClasses | None = Field(None, description="Many devices refuse this one.")

    def attributes(self) -> dict[str, int]:
        start = self.start_randomization
        end = self.end_randomization
        values = {
            "utility_enrollment_group": self.group,
            "start_randomize_minutes": None if start is None else start // _MINUTE,
            "stop_randomize_minutes": None if end is None else end // _MINUTE,
            "device_class_value": self.device_class,
        }
        return {name: value for name, value in values.items() if value is not None}

    @model_validator(mode="after")
    def _something_to_set(self) -> Self:
        if not self.attributes():
            raise ValueError("Give a group, a randomization or a device class to set")
        return self


@operation("event.output", Scope.READ)
async def output(context: OperationContext, _request: Request) -> OutputView:
    """On a device, show what its load should be doing now."""
    return OutputView.model_validate(context.node.one(DrlcClient).output.to_json())


@operation("event.enrollment", Scope.READ)
async def read_enrollment(context: OperationContext, request: ReadEnrollment) -> EnrollmentView:
    """Show which events a device takes, and how it randomizes them. An ESI asks the device."""
    node = context.node
    if request.device is None:
        return _view(dataclasses.asdict(node.one(DrlcClient).enrollment))
    server = node.one(DrlcServer)
    return _view(await server.read_enrollment(node.directory.find(request.device)))


@operation("event.enroll", Scope.FULL)
async def enroll(context: OperationContext, request: Enroll) -> EnrollmentView:
    """Set a device's enrollment group, its randomization or its classes."""
    server = context.node.one(DrlcServer)
    device = context.node.directory.find(request.device)
    await server.write_enrollment(device, request.attributes())
    return _view(await server.read_enrollment(device))


def _view(attributes: dict[str, Any]) -> EnrollmentView:
    classes = attributes.get("device_class_value")
    return EnrollmentView(
        device_class=None if classes is None else class_names(classes),
        group=attributes.get("utility_enrollment_group"),
        start_randomization_minutes=attributes.get("start_randomize_minutes"),
        end_randomization_minutes=attributes.get("stop_randomize_minutes"),
    )
