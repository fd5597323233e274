// A renumbered chapter's old address opens the new one, unless the reader saved work under it.
(async () => {
  const list = new URL("moved.json", document.currentScript.src);
  const address = new URL(location);
  const old = address.searchParams.get("path");
  const moves = await (await fetch(list)).json();
  if (!Object.hasOwn(moves, old)) return;
  while (!window.jupyterapp) await new Promise((resume) => setTimeout(resume, 100));
  await jupyterapp.started;
  await jupyterapp.serviceManager.contents.get(old, { content: false }).catch(() => {
    address.searchParams.set("path", moves[old]);
    location.replace(address);
  });
})();
