test('scripts', unittest, args: files('test_scripts.py'), env: process_env, timeout: 120)
