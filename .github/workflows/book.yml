name: Test, and publish the book

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest  # it comes with Chrome, which the browser tests use
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
      - run: make test  # this builds the book too
        env:
          NFNOTES_REQUIRE_BROWSER: "1"
      - uses: actions/upload-pages-artifact@v5
        with:
          path: _build/html

  publish:  # this fails until Settings → Pages → Source is "GitHub Actions"
    if: github.event_name == 'push'
    needs: test
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v5
