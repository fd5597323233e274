"""The built book, in the system's Chromium, with every outside request blocked."""

import html
import re
from urllib.parse import unquote, urlsplit

import pytest
from browsing import PAGES, SITE
from playwright.sync_api import expect

pytestmark = pytest.mark.site
every_page = pytest.mark.parametrize("name", PAGES)

PHONE = {"width": 390, "height": 844}
SMALLEST_EQUATION, SMALLEST_LABEL = 12, 7  # in pixels; 9 pt in a figure of 6.4 in makes 7.5

# What a reader would not see whole, or would not be able to read.
FAULTS = """([smallestEquation, smallestLabel]) => {
    const faults = [], all = (selector) => document.querySelectorAll(`article :is(${selector})`);
    const sticksOut = (node, frame) => {
        const inner = node.getBoundingClientRect(), outer = frame.getBoundingClientRect();
        return Math.round(Math.max(inner.right - outer.right, outer.left - inner.left));
    };
    for (const {typesetRoot, math: tex} of window.MathJax?.startup?.document?.math ?? []) {
        const math = typesetRoot.querySelector("mjx-math");
        if (!math.closest("article")) continue;
        const over = sticksOut(math, math.closest("div, p, li, td, th, dd, dt, h1, h2, h3"));
        const size = parseFloat(getComputedStyle(math).fontSize);
        if (!math.offsetWidth) faults.push(`not shown: ${tex}`);
        else if (over > 1) faults.push(`${over} px too wide: ${tex}`);
        else if (size < smallestEquation) faults.push(`only ${size} px: ${tex}`);
    }
    for (const image of all("img.nf-figure")) {
        const shown = image.parentNode.querySelector("img:not([hidden])");
        const {typeSize, smallest, cut} = image.dataset, size = typeSize * shown.width;
        const name = image.alt.slice(0, 40);
        const legible = size >= smallestLabel;  // false too if the picture lacks its note
        if (!legible) faults.push(`only ${size.toFixed(1)} px: ${smallest} in ${name}`);
        if (cut) faults.push(`cut: ${cut} in ${name}`);
        if (sticksOut(shown, document.body) > 1) faults.push(`too wide: ${name}`);
    }
    for (const label of all(".nf-explore :is(span, output, button), figcaption")) {
        if (label.scrollWidth > label.clientWidth + 1 && label.clientWidth) {
            faults.push(`cut: ${label.textContent}`);
        }
    }
    const width = document.documentElement.scrollWidth;
    if (width > innerWidth) faults.push(`the page is ${width} px wide`);
    return [...new Set(faults)];
}"""

# From one end of a slider to the other: the label, the picture and its description at each stop.
SWEEP = """(slider) => {
    const stops = [], start = slider.value, widget = slider.closest(".nf-explore");
    const moveTo = (position) => {
        slider.value = position;
        slider.dispatchEvent(new Event("input"));
    };
    for (let position = 0; position <= slider.max; position++) {
        moveTo(position);
        const frames = [...widget.querySelectorAll("img")];
        const shown = frames.filter((frame) => frame.checkVisibility());
        if (shown.length !== 1) throw Error(`${shown.length} frames are shown`);
        const picture = frames.findIndex((frame) => frame.src === shown[0].src);
        stops.push([slider.nextElementSibling.textContent, picture, shown[0].alt]);
    }
    moveTo(start);
    return stops;
}"""


def visit(page, address):
    """Open a page, wait for its mathematics, and unfold all that is folded."""
    page.goto(address)
    expect(page.locator("article .math:not(:has(mjx-container))")).to_have_count(0, timeout=60_000)
    page.evaluate("""async () => {
        document.querySelectorAll("article details").forEach(box => box.open = true);
        document.querySelectorAll(".toggle-hidden > .admonition-title").forEach(bar => bar.click());
        await document.fonts.ready;
    }""")


@every_page
def test_a_page_is_light_and_its_links_lead_somewhere(built, name):
    path = SITE / f"{name}.html"
    assert path.stat().st_size < 3e6
    for link in set(re.findall(r'<a [^>]*?href="([^"]*)"', path.read_text(encoding="utf-8"))):
        url = urlsplit(html.unescape(link))
        if not url.scheme:
            target = path.parent / unquote(url.path) if url.path else path
            assert target.is_file(), link
            if url.fragment:
                assert f'id="{unquote(url.fragment)}"' in target.read_text(encoding="utf-8"), link


def check_the_text(page):
    assert page.locator("mjx-merror, mjx-mtext[style*=red]").count() == 0
    prose = page.evaluate("""() => {
        const copy = document.querySelector("article").cloneNode(true);
        copy.querySelectorAll("pre, code, .math").forEach(node => node.remove());
        return copy.textContent;
    }""")
    assert not re.findall(r"\$|\\[a-z]{3,}|:::|{eq}", prose)
    images = "images => images.filter(image => !image.naturalWidth || !image.alt).length"
    assert page.locator("article img").evaluate_all(images) == 0


def check_the_controls(widget):
    picture = widget.locator("img:visible")
    for slider in widget.get_by_role("slider").all():
        labels, pictures, descriptions = zip(*slider.evaluate(SWEEP), strict=True)
        assert len(set(pictures)) == len(set(labels)) == len(labels) > 1
        assert all(label in text for label, text in zip(labels, descriptions, strict=True))
        start = slider.input_value()
        slider.press("ArrowRight" if start == "0" else "ArrowLeft")
        assert labels[1 if start == "0" else int(start) - 1] in picture.get_attribute("alt")
        slider.fill(start)
    for group in widget.get_by_role("group").all():
        seen = set()
        for button in (buttons := group.get_by_role("button").all()):
            button.click()
            seen.add(picture.get_attribute("src"))
            assert button.inner_text() in picture.get_attribute("alt")
            expect(group.get_by_role("button", pressed=True)).to_have_text(button.inner_text())
        assert len(seen) == len(buttons) > 1


@every_page
def test_a_page_works_offline_and_reads_on_a_phone(page, site, name):
    """Loading takes most of the time, so one visit serves every check."""
    failed = []
    page.on("requestfailed", lambda request: failed.append(request.url))
    page.on("response", lambda response: response.status >= 400 and failed.append(response.url))
    page.set_viewport_size(PHONE)
    visit(page, f"{site}/{name}.html")
    faults = page.evaluate(FAULTS, [SMALLEST_EQUATION, SMALLEST_LABEL])
    assert not faults, "\n".join(["", *faults])
    check_the_text(page)

    widgets = page.locator(".nf-explore").all()
    assert widgets or not re.match(r"book/(\d|index)", name)
    for widget in widgets:
        check_the_controls(widget)

    page.set_viewport_size({"width": 375, "height": 700})
    page.wait_for_function("document.documentElement.scrollWidth <= 375")
    assert failed == []


def test_a_moved_page_keeps_its_address_and_anchors(page, site):
    page.goto(f"{site}/book/15-ranking.html#exercises")
    page.wait_for_url(f"{site}/book/21-ranking.html#exercises")
    expect(page.locator("#exercises > h2")).to_be_in_viewport(timeout=60_000)


def test_a_click_on_its_title_opens_a_solution(page, site):
    page.goto(address := f"{site}/book/05-dft-codebook.html")
    solution = page.locator(".solution").first
    text = solution.locator("section, div").first
    expect(text).to_be_hidden()
    solution.locator(".admonition-title").click(position={"x": 70, "y": 15})  # on the words
    expect(text).to_be_visible()
    assert page.url == address and solution.locator(".admonition-title a").count() == 0


def test_a_search_finds_the_definition_first(page, site):
    page.goto(f"{site}/search.html?q=Rayleigh+distance")
    first = page.locator("ul.search li a").first
    first.wait_for()
    expect(first).to_have_attribute("href", re.compile("glossary.html#term-Rayleigh-distance"))
