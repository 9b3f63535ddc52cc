/** Takes one measurement, and prints its figures as JSON. */
const { module, name, parameters } = JSON.parse(process.argv[2]);
const measurements = await import(`./${module}.js`);
console.log(JSON.stringify(await measurements[name](parameters)));
