import { App } from 'aws-cdk-lib';
import { readSettings } from './settings.ts';
import { FleetStack } from './stack.ts';

const app = new App();
new FleetStack(app, readSettings(app.node));
app.synth();
