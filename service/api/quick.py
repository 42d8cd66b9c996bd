"""A route whose parameters are checked in one step."""

import inspect
from collections.abc import Callable, Coroutine
from typing import Any, get_args, get_origin

from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import ValidationError, create_model


class QuickRoute(APIRoute):
    """FastAPI works out each parameter's type anew at every request, which for a dozen costs as much
    as a small reply. This makes one model of the same declarations. A request that does not fit it goes
    the usual way, so the errors and the OpenAPI document are FastAPI's own.

    The endpoint is a coroutine that takes the `request`, then only parameters of the path and the
    query, and returns a `Response`.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        assert not self.dependant.dependencies, "They would be skipped."
        usual, endpoint = super().get_route_handler(), self.endpoint
        _, *parameters = inspect.signature(endpoint).parameters.values()
        fields: dict[str, Any] = {
            each.name: (each.annotation, ... if each.default is each.empty else each.default)
            for each in parameters
        }
        model = create_model("Parameters", **fields)
        lists = {each.name for each in parameters if _holds_list(each.annotation)}

        async def handle(request: Request) -> Response:
            query = request.query_params
            given = {name: query.getlist(name) if name in lists else query[name] for name in query}
            try:
                values = model.model_validate(given | request.path_params)
            except ValidationError:
                return await usual(request)
            reply: Response = await endpoint(request, **vars(values))
            return reply

        return handle


def _holds_list(annotation: Any) -> bool:
    return get_origin(annotation) is list or any(map(_holds_list, get_args(annotation)))
