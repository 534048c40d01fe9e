"""Score hypotheses with a causal language model of Hugging Face's `transformers`.

A list's hypotheses share most of their words, so they go through the model as one tree of tokens,
in which a token attends to its ancestors alone. A model that ignores such a mask is given one
hypothesis at a time.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from snm.errors import SnmError
from snm.kernels.compiled import Array

PREFIX = "hf:"
_TREE_TOKENS = 512
_LONGEST = 1024
"""A sentence longer than this or the model's context is scored in half-overlapping windows."""
_TOLERANCE = 1e-2


def is_neural(name: str) -> bool:
    return name.startswith(PREFIX) or os.path.isfile(os.path.join(name, "config.json"))


class NeuralModel:
    def __init__(self, name: str) -> None:
        """`name` is a folder, or `hf:` and a name on the hub. No code of the model's is run."""
        name = name.removeprefix(PREFIX)
        try:
            import torch
            import transformers
        except ImportError as error:
            raise SnmError(
                f"{name} needs {error.name}. In snm's folder, run: pip install '.[neural]'"
            ) from None
        self._torch = torch
        try:
            self._tokenizer = transformers.AutoTokenizer.from_pretrained(
                name, trust_remote_code=False
            )
            model = transformers.AutoModelForCausalLM.from_pretrained(name, trust_remote_code=False)
        except Exception as error:  # Each file format has errors of its own.
            cause = str(error).strip().partition("\n")[0].rstrip(".")
            raise SnmError(
                f"{name} cannot be loaded: {cause}. Name a causal language model."
            ) from None
        self._model = model.float().eval().to("cuda" if torch.cuda.is_available() else "cpu")
        self._longest = min(getattr(model.config, "max_position_embeddings", _LONGEST), _LONGEST)
        self._end, begin = self._tokenizer.eos_token_id, self._tokenizer.bos_token_id
        self._begin = self._end if begin is None else begin
        self._known: dict[str, float] = {}
        if self._end is None or not self._is_causal():
            raise SnmError(f"{name} does not read from left to right. Name a causal model.")
        self._takes_trees = self._heeds_masks()

    def log_probabilities(self, texts: Sequence[str]) -> Array:
        """Return ln P of each text as a whole document. Text in all capitals is lowercased."""
        if new := sorted(set(texts) - self._known.keys()):
            lowered = [text.lower() if text.isupper() else text for text in new]
            encoded = self._tokenizer(lowered, add_special_tokens=False, verbose=False)["input_ids"]
            sentences = [[self._begin, *ids, self._end] for ids in encoded]
            self._known.update(zip(new, self._totals(sentences), strict=True))
        return np.array([self._known[text] for text in texts])

    def _totals(self, sentences: list[list[int]]) -> list[float]:
        room = min(_TREE_TOKENS, self._longest) if self._takes_trees else 0
        totals, tree = [], _Tree()
        for ids in sentences:
            if len(tree.nodes) + len(ids) > room:
                totals += self._tree_totals(tree)
                tree = _Tree()
            if len(ids) > room:
                totals.append(float(self._alone(ids).sum()))
            else:
                tree.add(ids)
        return totals + self._tree_totals(tree)

    def _alone(self, ids: list[int]) -> Array:
        """Return the score of each token after the first, without using a tree."""
        logs: list[float] = []
        while len(logs) < len(ids) - 1:
            first = max(len(logs) - self._longest // 2, 0)
            window = ids[first : first + self._longest + 1]
            found = self._run(window[:-1], list(range(len(window) - 1)), window[1:])
            logs += found[len(logs) - first :].tolist()
        return np.array(logs)

    def _tree_totals(self, tree: "_Tree") -> list[float]:
        if not tree.ends:
            return []
        parents, tokens = map(list, zip(*tree.nodes, strict=True))
        sees = np.eye(len(tokens), dtype=bool)
        for node, parent in enumerate(parents[1:], 1):
            sees[node] |= sees[parent]
        logs = self._run(
            tokens,
            parents[1:] + tree.ends,
            tokens[1:] + [self._end] * len(tree.ends),
            attention_mask=np.where(sees, 0, np.finfo(np.float32).min).astype(np.float32)[None],
            position_ids=sees.sum(axis=1) - 1,
        )
        return (sees[tree.ends, 1:] @ logs[: len(tokens) - 1] + logs[len(tokens) - 1 :]).tolist()

    def _run(self, tokens: list[int], places: list[int], targets: list[int], **more: Any) -> Array:
        """Return ln P of each target as the successor of the token at its place."""
        inputs = {
            name: self._torch.as_tensor(value, device=self._model.device)[None]
            for name, value in {"input_ids": tokens, **more}.items()
        }
        with self._torch.inference_mode():
            logits = self._model(**inputs, use_cache=False).logits[0]
            return logits.log_softmax(-1)[places, targets].cpu().numpy().astype(np.float64)

    def _is_causal(self) -> bool:
        firsts = [self._alone([self._begin, 1, other, other, self._end])[0] for other in (2, 3)]
        return bool(abs(firsts[0] - firsts[1]) < 1e-4)

    def _heeds_masks(self) -> bool:
        tree = _Tree()
        sentences = [[self._begin, 1, *rest, self._end] for rest in ([2, 3, 4], [5, 6], [2, 7])]
        for ids in sentences:
            tree.add(ids)
        try:
            totals = self._tree_totals(tree)
        except Exception:  # Each architecture refuses in its own way.
            return False
        return np.allclose(totals, [self._alone(ids).sum() for ids in sentences], 0, _TOLERANCE)


class _Tree:
    def __init__(self) -> None:
        self.nodes: dict[tuple[int, int], int] = {}
        """This maps a parent node and a token to the child node."""
        self.ends: list[int] = []
        """This holds, for each sentence, the node before its last token."""

    def add(self, ids: list[int]) -> None:
        node = -1
        for token in ids[:-1]:
            node = self.nodes.setdefault((node, token), len(self.nodes))
        self.ends.append(node)
