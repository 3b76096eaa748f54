ledger_programs = []
foreach name : ['mixture', 'crowd', 'budget', 'loops']
  ledger_programs += executable(name, name + '.c', 'blocks.c', kwargs: preload_program,
    link_args: '-lm', link_with: sim_driver)
endforeach

test('ledger-agreement', unittest, args: files('test_agreement.py'), env: process_env,
  depends: [shim, command, ledger_programs], timeout: 300)
test('ledger-budget', unittest, args: [files('test_budget.py'), 'Budget', 'Showing', 'Platforms'],
  env: process_env, depends: [shim, command, ledger_programs], timeout: 300)
test('ledger-budget-threads', unittest, args: [files('test_budget.py'), 'Threads'], env: process_env,
  depends: [shim, ledger_programs], suite: ['threads', 'full'], timeout: 900)
test('ledger-advice', unittest, args: files('test_advice.py'), env: process_env,
  depends: [shim, command, ledger_programs], timeout: 300)
test('ledger-crowd', unittest, args: files('test_crowd.py'), env: process_env,
  depends: [shim, ledger_programs], suite: 'threads', timeout: 900)
