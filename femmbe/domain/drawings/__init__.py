"""From an outline, a layout or a mask to a mesh of curved triangles."""
