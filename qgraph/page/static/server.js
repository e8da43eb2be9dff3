// Talking to qgraph. An answer is a stream of parts, one JSON object to a line.

export async function fetchModel(known) {
  const response = await fetch(`model?known=${known}`);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const MODEL_HAS_CHANGED = 409;

// Aborting `signal` closes the connection, and the server then drops the work.
export async function* ask(task, question, signal) {
  const response = await fetch(task, { method: "POST", body: JSON.stringify(question), signal });
  if (response.status === MODEL_HAS_CHANGED) return;
  if (!response.ok) return yield { problem: await response.text() };
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
    const lines = (rest + chunk.value).split("\n");
    rest = lines.pop();
    for (const line of lines) if (!signal?.aborted) yield JSON.parse(line);
  }
}
