def check_preset(p): pass
class Plan:
    def __init__(self, numbering, spaces, preset, transient): self.preset = preset if preset != "auto" else "direct"
    def check_memory(self): pass
