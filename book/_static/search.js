// Sphinx's search, made to ignore accents, to put definitions first and to quote prose.
// See also book/_ext/nfsearch.py.
{
  const plain = (text) => text.normalize("NFD").replace(/\p{Mark}/gu, "").toLowerCase();
  const stem = (word) => new Stemmer().stemWord(word);
  const stems = (text) => splitQuery(plain(text)).map(stem);
  const GLOSSARY = 200; // above every score of Sphinx's own

  // A name in the API ranks below a title, and a module's name does not lift all its members.
  Scorer.objPrio = { 0: 0, 1: 0, 2: -5 };

  const addPlainSpellings = (pagesOf) => {
    for (const [word, pages] of Object.entries(pagesOf)) {
      if (plain(word) === word) continue;
      const spelling = stem(plain(word));
      pagesOf[spelling] = [...new Set([pagesOf[spelling] ?? [], pages].flat())];
    }
  };

  // The glossary's terms that hold every word asked for, the shortest first.
  const definitions = (query) => {
    const { indexentries, docnames, filenames, titles } = Search._index;
    const asked = stems(query);
    return Object.entries(indexentries).flatMap(([term, [[page, anchor]]]) => {
      const found = asked.length && asked.every((word) => stems(term).includes(word));
      if (!found || !anchor.startsWith("term-")) return [];
      const title = `${titles[page]} > ${anchor.slice(5).replaceAll("-", " ")}`;
      const score = GLOSSARY + 1 / term.length;
      return [[docnames[page], title, `#${anchor}`, null, score, filenames[page]]];
    });
  };

  const search = Search._performSearch;
  Search._performSearch = (query) => {
    addPlainSpellings(Search._index.terms);
    addPlainSpellings(Search._index.titleterms);
    const others = search(...Search._parseQuery(plain(query)));
    const isDefinition = ([, , anchor]) => anchor.startsWith("#term-");
    const first = definitions(query).sort((a, b) => a[4] - b[4]);
    return [...others.filter((result) => !isDefinition(result)), ...first]; // the best comes last
  };

  Search.htmlToText = (html, anchor) => {
    const page = new DOMParser().parseFromString(html, "text/html");
    let part = (anchor && page.getElementById(anchor.slice(1))) || page.querySelector("article");
    while (part.matches("dt")) part = part.nextElementSibling; // from a term to its definition
    const furniture = "h1, .headerlink, .nf-run, .toctree-wrapper, summary, script, style";
    part.querySelectorAll(`${furniture}, .cell_input, div.math`).forEach((node) => node.remove());
    for (const math of part.querySelectorAll(".math")) {
      const tex = math.textContent.slice(2, -2);
      math.replaceWith(/[\\_^{]/.test(tex) ? "[formula]" : tex);
    }
    part.querySelectorAll("td, th, dt, dd, figcaption").forEach((node) => node.before(" "));
    return part.textContent.replace(/\s+/g, " ");
  };
}
