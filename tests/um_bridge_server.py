"""A real UM-Bridge server, on 127.0.0.1 only. It prints its port.

Its models are linear, with inputs of sizes 2 and 1 and outputs of sizes 1 and 3. The model
"control" tells how many evaluations there have been, and sets a fault that begins after some more.
"""

import os
import signal
import socket
from functools import partial

import numpy as np

MATRIX = np.array([[1.0, 0.5, 0.0], [0.0, 1.0, -0.7], [0.3, 0.0, 1.2], [0.8, -0.4, 0.5]])
COLUMNS, ROWS = [slice(0, 2), slice(2, 3)], [slice(0, 1), slice(1, 4)]


def matrix(config):
    return MATRIX * (1.0 if config.get("level", 1) else 1.1)


def serve():
    import umbridge
    from aiohttp import web

    state = {"count": 0, "fault": None, "from": 0, "until": 0}

    class Control(umbridge.Model):
        def get_input_sizes(self, config):
            return []

        def get_output_sizes(self, config):
            return [1]

        def supports_evaluate(self):
            return True

        def __call__(self, parameters, config):
            start = state["count"] + config.get("after", 0)
            state.update({"fault": config.get("fault"), "from": start})
            state["until"] = start + config.get("lasting", np.inf)
            return [[state["count"]]]

    class Linear(umbridge.Model):
        def get_input_sizes(self, config):
            return [2, 1 + config.get("more_inputs", 0)]

        def get_output_sizes(self, config):
            return [1, 3]

        def supports_evaluate(self):
            return True

        def supports_gradient(self):
            return self.name == "forward"

        def supports_apply_jacobian(self):
            return self.name == "tangent"

        def __call__(self, parameters, config):
            xi = np.concatenate(parameters)
            values = matrix(config) @ xi * (np.nan if xi[0] > config.get("wall", np.inf) else 1)
            return [values[rows].tolist() for rows in ROWS]

        def gradient(self, out_wrt, in_wrt, parameters, sens, config):
            return (sens @ matrix(config)[ROWS[out_wrt], COLUMNS[in_wrt]]).tolist()

        def apply_jacobian(self, out_wrt, in_wrt, parameters, vec, config):
            return (matrix(config)[ROWS[out_wrt], COLUMNS[in_wrt]] @ vec).tolist()

    @web.middleware
    async def faults(request, handler):
        if request.path != "/Evaluate" or (await request.json())["name"] == "control":
            return await handler(request)
        state["count"] += 1
        match state["fault"] if state["from"] < state["count"] <= state["until"] else None:
            case None:
                return await handler(request)
            case "die":
                os._exit(1)
            case "freeze":
                os.kill(os.getpid(), signal.SIGSTOP)
            case "hang up":
                request.transport.close()
            case "raise":
                raise RuntimeError("no licence")
            case body:
                return web.Response(text=body)
        return web.Response()

    def run_on_loopback(app, port, run=web.run_app):
        app.middlewares.append(faults)
        listener = socket.create_server(("127.0.0.1", 0))
        announce = partial(print, listener.getsockname()[1], flush=True)
        run(app, sock=listener, print=lambda _: announce())

    web.run_app = run_on_loopback  # serve_models would listen on every interface
    umbridge.serve_models([Control("control"), *map(Linear, ["forward", "tangent", "plain"])])


if __name__ == "__main__":
    serve()
