"""Numbers in text. The layouts that are read are fixed, and a new one gets a refusal."""
