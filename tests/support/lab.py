"""A notebook that is open in JupyterLab: a kernel that stays, and runs one cell at a time."""

import os
import sys

from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpec


class ThisInterpreter(KernelManager):
    kernel_spec = KernelSpec(
        argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    )


class Lab:
    """The kernel that a Jupyter server would start for the notebook at ``path``."""

    def __init__(self, path):
        path.parent.mkdir(exist_ok=True)
        path.touch()
        self.path = path
        self.manager = ThisInterpreter()
        self.manager.start_kernel(cwd=path.parent, env=os.environ | {"JPY_SESSION_NAME": str(path)})
        self.client = self.manager.client()
        self.client.start_channels()
        self.client.wait_for_ready()

    def execute(self, source, cell_id=None, status="ok"):
        """Run one cell, and return all that it showed. JupyterLab sends the cell's id."""
        content = {"code": source, "silent": False, "allow_stdin": True, "stop_on_error": False}
        request = self.client.session.msg("execute_request", content, metadata={"cellId": cell_id})
        self.client.shell_channel.send(request)
        shown = []
        while True:
            message = self.client.get_iopub_msg()
            output = message["content"]
            if message["parent_header"].get("msg_id") != request["msg_id"]:
                continue
            if output.get("execution_state") == "idle":
                break
            shown.append(str(output.get("data") or output.get("evalue") or output.get("text", "")))
        while (reply := self.client.get_shell_msg())["msg_type"] != "execute_reply":
            pass
        assert reply["content"]["status"] == status, shown
        assert "Error in callback" not in str(shown), shown
        return " ".join(shown)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.stop_channels()
        self.manager.shutdown_kernel(now=True)
