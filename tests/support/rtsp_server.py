"""GStreamer's RTSP server, for the system's Python: plays a video, and prints its port."""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

video, user, password = sys.argv[1:]
Gst.init(None)
factory = GstRtspServer.RTSPMediaFactory()
factory.set_launch(f'( filesrc location="{video}" ! qtdemux ! rtph264pay name=pay0 )')
permissions = "viewer, media.factory.access=true, media.factory.construct=true"
factory.add_role_from_structure(Gst.Structure.new_from_string(permissions))
token = GstRtspServer.RTSPToken()
token.set_string("media.factory.role", "viewer")
login = GstRtspServer.RTSPAuth()
login.set_supported_methods(GstRtsp.RTSPAuthMethod.DIGEST)
login.add_digest(user, password, token)
server = GstRtspServer.RTSPServer(address="127.0.0.1", service="0")
server.set_auth(login)
server.get_mount_points().add_factory("/sky", factory)
server.attach(None)
print(server.get_bound_port(), flush=True)
GLib.MainLoop().run()
