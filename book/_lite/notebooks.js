// Mend each notebook as JupyterLite reads it, for the screen and for a download alike.
// This script lies in the built book's lite/ folder: see book/_ext/nflite.py.
{
  const book = new URL("..", document.currentScript.src).href;
  const STAND_IN = "https://book.invalid/"; // the book's address is unknown when it is built
  const WIDGET = "application/vnd.jupyter.widget-view+json";
  const ASLEEP = "This picture and its controls come back when you choose Run → Run All Cells.";

  // A saved widget belongs to a Python that is gone, and would say "Loading widget..." for ever.
  const withoutWidgets = (output) => {
    if (!output.data?.[WIDGET]) return [output];
    if (String(output.data["text/plain"]).startsWith("IntProgress")) return [];
    return [{ ...output, data: { "text/html": `<em>${ASLEEP}</em>`, "text/plain": ASLEEP } }];
  };

  const mended = (cell) =>
    cell.outputs
      ? { ...cell, outputs: cell.outputs.flatMap(withoutWidgets) }
      : { ...cell, source: [cell.source].flat().join("").replaceAll(STAND_IN, book) };

  // A renumbered chapter's old address opens the new one, unless the reader saved work under it.
  const followIfMoved = async (path) => {
    const address = new URL(location);
    if (path !== address.searchParams.get("path")) return;
    const moves = await (await fetch(`${book}lite/moved.json`)).json();
    if (!Object.hasOwn(moves, path)) return;
    address.searchParams.set("path", moves[path]);
    location.replace(address);
    await new Promise(() => {}); // show no error while the new page loads
  };

  addEventListener("nf-app", () => {
    const { contents } = jupyterapp.serviceManager;
    const read = contents.get.bind(contents);
    contents.get = async (path, options) => {
      const file = await read(path, options).catch(async (error) => {
        await followIfMoved(path);
        throw error;
      });
      if (!file?.content?.cells) return file;
      return { ...file, content: { ...file.content, cells: file.content.cells.map(mended) } };
    };
  });

  // JupyterLite sets window.jupyterapp just before it starts. Tell our scripts at that moment.
  Object.defineProperty(window, "jupyterapp", {
    configurable: true,
    set(value) {
      Object.defineProperty(window, "jupyterapp", { value });
      dispatchEvent(new Event("nf-app"));
    },
  });

  // Leaving this tab would stop its Python.
  new MutationObserver(() => {
    for (const link of document.querySelectorAll(`.jp-Cell a[href^="${book}book/"]`)) {
      link.target = "_blank";
    }
  }).observe(document, { childList: true, subtree: true, attributeFilter: ["href"] });
}
