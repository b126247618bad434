"""How a run of N1CV2 ends. Read it beside docs/n1cv2.md."""
