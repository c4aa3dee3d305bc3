"""Headless Chromium, for pages on disk."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.support.wait import WebDriverWait

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1400,1000",
)


def start(profile):
    """A driver that keeps its profile in that folder, or None if there is no browser."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not chromium or not driver:
        return None
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in (*FLAGS, f"--user-data-dir={profile}"):
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root without it.
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    # Given both paths, Selenium downloads nothing.
    return webdriver.Chrome(options, webdriver.ChromeService(driver))


def wait(driver, condition):
    return WebDriverWait(driver, 30, poll_frequency=0.02).until(lambda _: condition())


def wait_for_picture(driver):
    wait(driver, lambda: driver.find_element("id", "screen").get_attribute("aria-busy") == "false")
