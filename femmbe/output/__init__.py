"""The result folder: series, frames for ParaView, checkpoints and the summary."""
