test('scripts', python, args: files('test_scripts.py'), env: process_env, timeout: 120)
