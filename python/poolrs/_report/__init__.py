"""Text and figures, made from plain records. Nothing here knows a fit."""
