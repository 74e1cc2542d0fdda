"""How discrete models are sampled. Nothing here knows a public class."""
