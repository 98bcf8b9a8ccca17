"""A stand-in for an OAuth issuer, with the client credentials grant. Its tokens have no signature."""

import base64
import http.server
import json
import threading
import time


def token(user, seconds):
    claims = {"sub": user, "iat": int(time.time()) - 600, "exp": int(time.time()) + seconds}
    parts = [base64.urlsafe_b64encode(json.dumps(part).encode()).rstrip(b"=") for part in ({"alg": "none"}, claims)]
    return b".".join([*parts, b""]).decode()


class Issuer:
    def __init__(self, client, secret, seconds=600):
        self.issued = issued = []
        login = "Basic " + base64.b64encode(f"{client}:{secret}".encode()).decode()

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_POST(self):
                form = self.rfile.read(int(self.headers["Content-Length"]))
                status, answer = 401, {"error": "invalid_client"}
                if self.headers["Authorization"] == login and b"grant_type=client_credentials" in form:
                    issued.append(token(client, seconds))
                    status, answer = 200, {"access_token": issued[-1], "expires_in": seconds}
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(answer).encode())

            def log_message(self, *_):
                pass

        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}/token"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
