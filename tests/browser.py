"""Headless Chromium, with the network off."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from helpers import unavailable, wait_for

_FLAGS = (
    *('--headless', '--disable-gpu', '--disable-quic', '--no-first-run', '--disable-sync'),
    *('--disable-background-networking', '--disable-component-update', '--disable-dev-shm-usage'),
    '--window-size=1500,950',
)


class Browser:
    def __init__(self, folder):
        chromium = shutil.which('chromium') or shutil.which('chromium-browser')
        chromedriver = shutil.which('chromedriver')
        if not chromium or not chromedriver:
            unavailable('Chromium and chromedriver are not installed.')
        self.downloads = folder / 'downloads'
        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        is_root = hasattr(os, 'geteuid') and os.geteuid() == 0
        for flag in (*_FLAGS, f'--user-data-dir={folder}/profile', *['--no-sandbox'] * is_root):
            options.add_argument(flag)
        options.set_capability('goog:loggingPrefs', {'browser': 'ALL'})
        self.driver = webdriver.Chrome(options, webdriver.ChromeService(chromedriver))
        self.driver.set_network_conditions(offline=True, latency=0, throughput=0)
        self.driver.execute_cdp_cmd(
            'Browser.setDownloadBehavior',
            {'behavior': 'allow', 'downloadPath': str(self.downloads)},
        )

    def open(self, path, fragment=''):
        self.driver.get('about:blank')
        self.driver.get(path.as_uri() + fragment)

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def click_beside_middle(self, selector, pixels):
        element = self.find(selector)
        self.driver.execute_script("arguments[0].scrollIntoView({block: 'center'})", element)
        ActionChains(self.driver).move_to_element_with_offset(element, pixels, 0).click().perform()

    def find(self, selector):
        return self.driver.find_element(By.CSS_SELECTOR, selector)

    def find_all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def forget(self):
        self.driver.execute_script('localStorage.clear()')
        self.driver.refresh()

    def download(self, key, name, folder):
        self.press(key)
        wait_for((self.downloads / name).exists)
        folder.mkdir(exist_ok=True)
        return (self.downloads / name).rename(folder / name)

    def complaints(self):
        """Script errors, and whatever could not be loaded."""
        return [entry['message'] for entry in self.driver.get_log('browser')]
