"""The routes below /v1. Each is a coroutine, so the controller is only ever used on the event loop."""
