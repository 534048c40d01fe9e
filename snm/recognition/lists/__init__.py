"""Choosing among hypotheses: n-best lists, their weights and word error, rescoring and
reranking."""
