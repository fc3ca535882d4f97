"""A client's session. asyncua has no hook that can await a device, so this takes over its services."""

import secrets
from collections import OrderedDict
from collections.abc import Callable, Sized
from dataclasses import replace
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.ua import AttributeIds, StatusCodes

from bridge.opcua import limits
from bridge.opcua.codes import status
from bridge.opcua.layout import READABLE
from bridge.opcua.mirror import Mirror
from bridge.opcua.monitoring import MonitoredItems
from bridge.opcua.requests import Caller, Requests


class Session(InternalSession):
    def __init__(self, server: InternalServer, name: str, mirror: Mirror) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name, external=True)
        self._mirror = mirror
        self._requests = Requests(mirror, server.aspace.__contains__)
        self._unbrowsed: OrderedDict[bytes, tuple[list[ua.ReferenceDescription], int]] = OrderedDict()

    @property
    def caller(self) -> Caller:
        return Caller("anonymous", may_write=self._mirror.settings.anonymous == "write")

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        if self._mirror.settings.anonymous == "none":
            raise ServiceError(StatusCodes.BadIdentityTokenRejected)
        return super().activate_session(params, peer_certificate)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        _require_at_most(params.NodesToRead, limits.MOST_NODES_PER_REQUEST)
        await self._mirror.catch_up()  # a busy server must not serve as good what the engine knows to be bad
        return [self._read(wanted) for wanted in params.NodesToRead]

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        _require_at_most(params.NodesToWrite, limits.MOST_WRITES_PER_REQUEST)
        return await self._requests.write(params.NodesToWrite, self.caller)

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        _require_at_most(params, limits.MOST_CALLS_PER_REQUEST)
        return await self._requests.call(params, self.caller)

    async def browse(self, params: ua.BrowseParameters) -> list[ua.BrowseResult]:
        _require_at_most(params.NodesToBrowse, limits.MOST_NODES_PER_REQUEST)
        results = await super().browse(params)
        most = params.RequestedMaxReferencesPerNode
        return [self._page(found.References, most) if 0 < most < len(found.References) else found for found in results]

    async def browse_next(self, parameters: ua.BrowseNextParameters) -> list[ua.BrowseResult]:
        _require_at_most(parameters.ContinuationPoints, limits.MOST_NODES_PER_REQUEST)
        results = []
        for point in parameters.ContinuationPoints:
            if (rest := self._unbrowsed.pop(bytes(point or b""), None)) is None:
                results.append(ua.BrowseResult(status(StatusCodes.BadContinuationPointInvalid)))
            else:
                results.append(ua.BrowseResult() if parameters.ReleaseContinuationPoints else self._page(*rest))
        return results

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        subscriptions = self.subscription_service.subscriptions
        if (
            sum(other.session_id == self.session_id for other in subscriptions.values())
            >= limits.MOST_SUBSCRIPTIONS_PER_SESSION
        ):
            raise ServiceError(StatusCodes.BadTooManySubscriptions)
        interval = min(params.RequestedPublishingInterval, limits.LONGEST_PUBLISHING_INTERVAL_MS)
        params.RequestedPublishingInterval = ua.Double(max(limits.SHORTEST_PUBLISHING_INTERVAL_MS, interval))
        result = await super().create_subscription(params, callback, request_callback)
        subscription = subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = MonitoredItems(subscription, lambda node: self._mirror.tags.get(node))
        return result

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        _require_at_most(params.ItemsToCreate, limits.MOST_NODES_PER_REQUEST)
        services = (
            subscription.monitored_item_srv for subscription in self.subscription_service.subscriptions.values()
        )
        room = limits.MOST_MONITORED_ITEMS - sum(len(items) for items in services if isinstance(items, MonitoredItems))
        params.ItemsToCreate, excess = params.ItemsToCreate[:room], params.ItemsToCreate[room:]
        refusal = ua.MonitoredItemCreateResult(status(StatusCodes.BadTooManyMonitoredItems))
        return await super().create_monitored_items(params) + [refusal] * len(excess)

    def _read(self, wanted: ua.ReadValueId) -> ua.DataValue:
        value = self.aspace.read_attribute_value(wanted.NodeId, wanted.AttributeId)
        if value.Value is None or value.Value.Value is None:
            return value
        if wanted.AttributeId == AttributeIds.UserAccessLevel and not self.caller.may_write:
            return ua.DataValue(ua.Variant(value.Value.Value & READABLE, ua.VariantType.Byte))
        if wanted.AttributeId == AttributeIds.UserExecutable and not self.caller.may_write:
            return ua.DataValue(ua.Variant(False))
        return _part_of(value, value.Value, wanted.IndexRange) if wanted.IndexRange else value

    def _page(self, references: list[ua.ReferenceDescription], most: int) -> ua.BrowseResult:
        result = ua.BrowseResult(References=references[:most])
        if references[most:]:
            result.ContinuationPoint = ua.ByteString(point := secrets.token_bytes(16))
            self._unbrowsed[point] = references[most:], most
            if len(self._unbrowsed) > limits.MOST_CONTINUATION_POINTS:
                self._unbrowsed.popitem(last=False)
        return result


def _part_of(value: ua.DataValue, variant: ua.Variant, index_range: str) -> ua.DataValue:
    first, colon, last = index_range.partition(":")
    ends = (first, last) if colon else (first,)
    if not all(end.isascii() and end.isdigit() and len(end) < 10 for end in ends) or (
        colon and int(last) <= int(first)
    ):
        return ua.DataValue(StatusCode=status(StatusCodes.BadIndexRangeInvalid))
    if not isinstance(variant.Value, list | str | bytes) or int(first) >= len(variant.Value):
        return ua.DataValue(StatusCode=status(StatusCodes.BadIndexRangeNoData))
    return replace(value, Value=ua.Variant(variant.Value[int(first) : int(ends[-1]) + 1], variant.VariantType))


def _require_at_most(operations: Sized | None, most: int) -> None:
    if not operations:
        raise ServiceError(StatusCodes.BadNothingToDo)
    if len(operations) > most:
        raise ServiceError(StatusCodes.BadTooManyOperations)
