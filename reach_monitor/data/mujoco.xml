<!-- The robot of gazebo/models/reach_robot: two driven wheels and two skids. -->
<mujoco model="reach_robot">
  <compiler angle="radian"/>
  <option timestep="0.005" integrator="implicitfast" cone="elliptic"/>
  <default>
    <default class="wheel">
      <joint axis="0 1 0" armature="0.001" damping="0.002" frictionloss="0.004"/>
      <geom type="sphere" size="0.06" mass="0.3" friction="1"/>
    </default>
    <default class="skid">
      <geom type="sphere" size="0.02" mass="0" condim="1" priority="1"/>
    </default>
    <velocity kv="0.12" ctrlrange="-16 16" forcerange="-0.8 0.8"/>
  </default>
  <worldbody>
    <geom name="floor" type="plane" size="0 0 1"/>
    <body name="base_link" pos="0 0 0.06">
      <freejoint/>
      <geom name="chassis" type="cylinder" size="0.2 0.04" pos="0 0 0.02" mass="6"/>
      <geom class="skid" pos="0.16 0 -0.0395"/>
      <geom class="skid" pos="-0.16 0 -0.0395"/>
      <body name="left_wheel" pos="0 0.135 0" childclass="wheel">
        <joint name="left_wheel"/>
        <geom name="left_wheel"/>
      </body>
      <body name="right_wheel" pos="0 -0.135 0" childclass="wheel">
        <joint name="right_wheel"/>
        <geom name="right_wheel"/>
      </body>
    </body>
  </worldbody>
  <actuator>
    <velocity joint="left_wheel"/>
    <velocity joint="right_wheel"/>
  </actuator>
</mujoco>
