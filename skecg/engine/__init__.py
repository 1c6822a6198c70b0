"""Run a function of clean leads over recordings. Nothing here knows a method."""
